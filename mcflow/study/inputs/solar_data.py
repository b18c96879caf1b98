"""The Sun's side of a study of the rotation: the model, the files of splittings, and their kernels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from mcflow.common.in_memory import PathOrMemory
from mcflow.study.inputs.consistency import check_supplied_kernels
from mcflow.study.inputs.data_sets import (
    BUILT_IN,
    MIN_MODES,
    CheckedEpochs,
    KernelSource,
    ShareReading,
    all_selected_modes,
    read_epochs,
)
from mcflow.study.inputs.origin import MOST_NOTES, Origin, Source, detail_of, digest_of, model_source
from mcflow.study.inputs.records import Epoch
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.kernel_files import read_kernels
from mcflow.sun.oscillations.kernels import Kernels, model_kernels
from mcflow.sun.splittings import Splittings
from mcflow.workflow.schema import Workflow

#: A command's own check of a data set, given the model. It raises `McflowError` to refuse the data set.
CommandCheck = Callable[[SolarModel, Epoch], None]


@dataclass(frozen=True)
class SolarData:
    """Checked data sets, with the model and the kernels of every mode that any of them uses."""

    epochs: list[Epoch]
    kernels: Kernels
    model: SolarModel
    origin: Origin


def load_solar_data(
    workflow: Workflow,
    paths: Sequence[PathOrMemory],
    skip_bad: bool = False,
    min_modes: int = MIN_MODES,
    extra_check: CommandCheck | None = None,
    share: ShareReading | None = None,
) -> SolarData:
    """Read the model and the files of splittings, and compute or read the kernels of their modes.

    Without ``paths``, the built-in mode set stands in. A file is bad if it has under ``min_modes`` usable
    modes or fails ``extra_check``; ``skip_bad`` goes on without it. ``share`` lets workers help to read.
    """
    model = load_model(workflow.model.file, workflow.model.gravitational_constant)
    source, kernel_warnings = _kernel_source(workflow, model)

    check = None if extra_check is None else partial(extra_check, model)
    checked = read_epochs(paths, workflow.observations, source, skip_bad, min_modes, check, share)
    kernels = source.kernels_for(*all_selected_modes(checked.epochs))

    origin = _describe_origin(workflow, model, kernels, checked)
    for warning in [*kernel_warnings, *checked.warnings][:MOST_NOTES]:
        origin.warn(warning)
    return SolarData(checked.epochs, kernels, model, origin)


def _kernel_source(workflow: Workflow, model: SolarModel) -> tuple[KernelSource, list[str]]:
    """Choose between the files of ``model.kernels`` and the model's own kernels.

    Returns the source, and any warning that the supplied kernels do not suit the model.
    """
    paths = workflow.model.kernels
    tolerance = workflow.model.frequency_tolerance
    if not paths:
        return KernelSource(model.name, partial(model_kernels, model), None, tolerance), []

    supplied = read_kernels(paths, model, tolerance)
    warnings = check_supplied_kernels(supplied, paths[0], model, tolerance)
    return KernelSource("model.kernels", supplied.select, (supplied.l, supplied.n), tolerance), warnings


def _describe_origin(
    workflow: Workflow, model: SolarModel, kernels: Kernels, checked: CheckedEpochs
) -> Origin:
    """Record the hashes of the data, model and kernels, any built-in stand-ins, and the notes on reading."""
    origin = Origin()

    if checked.files:
        sources = [_splittings_source(file) for file in checked.files]
    else:
        sources = [Source(BUILT_IN, "built-in")]
        origin.stand_ins.append(BUILT_IN)
    origin.sources["observations.file"] = sources

    origin.sources["model.file"] = [model_source(workflow.model.file, model)]
    origin.notes += model.doubts
    if workflow.model.kernels:
        content = digest_of(kernels.x, kernels.kernel)
        details = {
            "frequency table": detail_of(kernels.frequency),
            "horizontal term": detail_of(kernels.horizontal),
        }
        origin.sources["model.kernels"] = [
            Source.from_path(path, content, details) for path in workflow.model.kernels
        ]
    elif model.builtin:
        origin.stand_ins.append(model.name)

    origin.note_skipped(checked.skipped)
    for epoch in checked.epochs:
        origin.note_reading(epoch.label, epoch.summed[0].notes, is_one_of_many=len(checked.epochs) > 1)
    return origin


def _splittings_source(file: Splittings) -> Source:
    """Describe a file of splittings. Its digest does not cover the covariance of its coefficients."""
    return Source.from_path(file.path, file.digest, {"covariance": detail_of(file.covariance)})
