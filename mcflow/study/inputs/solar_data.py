"""The Sun's side of a study of the rotation: the model, the files of splittings, and their kernels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from mcflow.common.arrays import Ints
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import PathOrMemory
from mcflow.common.memo import Memo
from mcflow.study.inputs.consistency import check_supplied_kernels
from mcflow.study.inputs.data_sets import (
    BUILT_IN,
    MIN_MODES,
    CheckedEpochs,
    KernelSource,
    ShareReading,
    SourceChoice,
    all_selected_modes,
    read_epochs,
)
from mcflow.study.inputs.model_verdict import judge_model
from mcflow.study.inputs.origin import MOST_NOTES, Origin, Source, detail_of, digest_of, model_source
from mcflow.study.inputs.records import ABOVE_CUTOFF, Epoch
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.kernel_files import read_kernels
from mcflow.sun.oscillations.kernels import Kernels, model_kernels
from mcflow.sun.splittings import Splittings
from mcflow.workflow.schema import ModelSettings, Workflow

#: A command's own check of a data set, given the model. It raises `McflowError` to refuse the data set.
CommandCheck = Callable[[SolarModel, Epoch], None]


@dataclass(frozen=True)
class SolarData:
    """Checked data sets, with the kernels of every mode that any of them uses.

    Attributes
    ----------
    given_model, model
        The model that the workflow names, and the one in use. They differ if ``model.seismic`` corrects it.
    model_notes
        Those of the origin's notes that are about the model.
    """

    epochs: list[Epoch]
    kernels: Kernels
    given_model: SolarModel
    model: SolarModel
    origin: Origin
    model_notes: list[str]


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
    source_for, kernel_warnings = _source_choice(workflow.model, model)

    check = None if extra_check is None else partial(extra_check, model)
    checked = read_epochs(paths, workflow.observations, source_for, skip_bad, min_modes, check, share)
    kernels = checked.source.kernels_for(*all_selected_modes(checked.epochs))

    origin = _describe_origin(workflow, model, kernels, checked)
    model_notes = _model_notes(checked)
    origin.notes[:0] = model_notes
    for warning in [*kernel_warnings, *checked.warnings][:MOST_NOTES]:
        origin.warn(warning)
    return SolarData(checked.epochs, kernels, model, checked.source.model, origin, model_notes)


def _source_choice(settings: ModelSettings, model: SolarModel) -> tuple[SourceChoice, list[str]]:
    """Choose where kernels come from: the user's files, ``settings.kernels``, or the solar ``model``.

    Returns a function and a list of warnings. The function takes the observed splittings, to whose
    frequencies the model may be corrected, and gives the object that supplies kernels by (l, n). A warning
    says that the user's kernels do not suit the model.
    """
    paths = settings.kernels
    tolerance = settings.frequency_tolerance
    if not paths:
        return partial(_computed_source, settings, model), []
    if settings.seismic:
        raise McflowError(
            "model.seismic corrects the model before its kernels are made, and model.kernels are ready. Make "
            "them with `mcflow kernels --set model.seismic=true`, or leave one of the two keys out."
        )

    supplied = read_kernels(paths, model, tolerance)
    warnings = check_supplied_kernels(supplied, paths[0], model, tolerance)
    source = KernelSource("model.kernels", supplied.select, (supplied.l, supplied.n), tolerance, model)
    return (lambda files: source), warnings


def _computed_source(settings: ModelSettings, model: SolarModel, files: Sequence[Splittings]) -> KernelSource:
    """Return the object that computes rotational kernels from the solar ``model``, for any (l, n).

    If ``settings.seismic`` is set, the model is first corrected to the frequencies in ``files``.
    """
    verdict = None
    if settings.seismic:
        model, verdict = judge_model(settings, files, model)
    last_kernels = Memo(1)

    def kernels_for(l: Ints, n: Ints) -> Kernels:
        """Return the kernels of the modes (l, n). The last are kept: a study checks them, then uses them."""
        return last_kernels((l.tobytes(), n.tobytes()), lambda: model_kernels(model, l, n))

    return KernelSource(model.name, kernels_for, None, settings.frequency_tolerance, model, verdict)


def _model_notes(checked: CheckedEpochs) -> list[str]:
    """List notes for the user on the solar model that serves ``checked``, the epochs that were read.

    One tells how the model was corrected to their frequencies, and one counts the modes left out for lying
    above its acoustic cut-off. Each is given only if it applies.
    """
    notes = []
    verdict = checked.source.verdict
    if verdict is not None and verdict.corrected:
        notes.append(verdict.describe())

    untrapped = checked.epochs[0].untrapped_modes  # which are those of all the epochs
    if untrapped is not None:
        notes.append(f"Modes that are left out as {ABOVE_CUTOFF}: {len(untrapped[0]):,}.")
    return notes


def _describe_origin(
    workflow: Workflow, model: SolarModel, kernels: Kernels, checked: CheckedEpochs
) -> Origin:
    """Return the record of a study's inputs that is kept in the attributes of its results.

    It has the hashes of the data, the ``model`` and any ``kernels`` that the user supplied, which built-in
    inputs were used, and the notes on the reading. ``checked`` has the epochs that were read, and the files
    that were skipped.
    """
    origin = Origin()
    verdict = checked.source.verdict
    if verdict is not None:
        origin.model_record = verdict.as_attributes()
    is_corrected = verdict is not None and verdict.corrected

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
    elif model.builtin and not is_corrected:
        origin.stand_ins.append(model.name)

    origin.note_skipped(checked.skipped)
    for epoch in checked.epochs:
        origin.note_reading(epoch.label, epoch.summed[0].notes, is_one_of_many=len(checked.epochs) > 1)
    return origin


def _splittings_source(file: Splittings) -> Source:
    """Make the record by which a store identifies a file of splittings: its name and its hashes.

    The covariance of its coefficients is hashed separately, since the hash of its numbers does not cover
    that.
    """
    return Source.from_path(file.path, file.digest, {"covariance": detail_of(file.covariance)})
