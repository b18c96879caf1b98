"""From a workflow and its data to `Inputs`: one `Case` for each epoch and latitude, all on one grid."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mcflow.common.arrays import Bools
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import FileOrData, PathOrMemory, is_dataset_or_table, path_or_memory
from mcflow.inversion.design import Design, Forward
from mcflow.inversion.outliers import sigma_clip
from mcflow.inversion.turning_grid import turning_point_grid
from mcflow.study.inputs.coefficients import clipping_scale
from mcflow.study.inputs.comparable import make_comparable
from mcflow.study.inputs.data_sets import MIN_MODES, ShareReading
from mcflow.study.inputs.linear import LinearProblem, is_linear_problem
from mcflow.study.inputs.model_verdict import judge_model, judge_supplied_kernels
from mcflow.study.inputs.origin import Origin, Source, digest_of
from mcflow.study.inputs.records import Case, Epoch, Inputs, ModelAndKernels, Modes
from mcflow.study.inputs.small_tables import read_covariance, read_grid
from mcflow.study.inputs.solar_data import CommandCheck, SolarData, load_solar_data
from mcflow.sun.mode_numbers import mode_rows
from mcflow.sun.models.model import turning_points
from mcflow.sun.splittings import INCOMPLETE, CombinedSplittings
from mcflow.workflow.schema import Workflow, listed

#: Observed data as a user passes them: a file, a Dataset or a table, a list of those, or a linear problem.
DataArgument = FileOrData | Sequence[FileOrData]
#: Observed data as a command takes them: data sets, or a linear problem. None means ``observations.file``.
DataSource = list[PathOrMemory] | LinearProblem | None


def as_data_source(data: DataArgument) -> DataSource:
    """Turn the user's data argument into a list of data sets or a checked linear problem; None if empty."""
    if isinstance(data, Mapping) and is_linear_problem(data):
        return LinearProblem.from_arrays(data)
    return as_data_sets(data) or None


def as_data_sets(data: DataArgument) -> list[PathOrMemory]:
    """Turn the user's data argument, which is one data set or several, into a list of them."""
    is_one = isinstance(data, str | bytes | Mapping) or is_dataset_or_table(data)
    is_numbers = getattr(getattr(data, "dtype", None), "kind", None) in ("i", "f")
    if is_one or is_numbers or not isinstance(data, Iterable):
        return [path_or_memory(data, "data")]
    return [path_or_memory(item, f"data[{position}]") for position, item in enumerate(data)]


def load_observed(
    workflow: Workflow,
    data: Sequence[PathOrMemory] | LinearProblem | None,
    skip_bad: bool,
    extra_check: CommandCheck | None = None,
    share: ShareReading | None = None,
    compare_epochs: bool = False,
) -> Inputs:
    """Read and check observed splittings, with the model and the kernels, and log how they were read.

    Unlike `load_inputs`, it refuses data without values, and errors that are scaled to 0. ``data`` is files
    or a linear problem, or None for the workflow's file. ``skip_bad`` goes on without the files that fail a
    check, such as the caller's ``extra_check``. ``share`` lets workers help to read. ``compare_epochs`` cuts
    the epochs down to comparable data.
    """
    if 0 in listed(workflow.noise.scale):
        raise McflowError("noise.scale = 0: observed data need errors above 0")
    inputs = load_inputs(workflow, data, skip_bad, extra_check, share, compare_epochs)
    if not inputs.has_values:
        raise McflowError("there are no data to invert: name a data file, or give the problem its data")
    if inputs.sun is not None and not workflow.model.seismic:
        inputs.origin.model_record = _judge_uncorrected_model(workflow, inputs.epochs, inputs.sun)
    inputs.origin.announce()
    return inputs


def _judge_uncorrected_model(workflow: Workflow, epochs: list[Epoch], sun: ModelAndKernels) -> dict[str, str]:
    """Estimate how far correcting the solar model to the epochs' frequencies moves the tachocline.

    ``sun`` has the model and the kernels, and neither is changed. Returns one attribute for the results,
    {"seismic": JSON text}, with that shift of the centre in R☉, or the reason why the frequencies cannot
    tell.
    """
    files = [epoch.splittings for epoch in epochs]
    if workflow.model.kernels:
        return judge_supplied_kernels(workflow.model, files, *sun).as_attributes()
    _, verdict = judge_model(workflow.model, files, sun.model)
    return verdict.as_attributes()


def load_inputs(
    workflow: Workflow,
    data: Sequence[PathOrMemory] | LinearProblem | None = None,
    skip_bad: bool = False,
    extra_check: CommandCheck | None = None,
    share: ShareReading | None = None,
    compare_epochs: bool = False,
) -> Inputs:
    """Read and check the data, the model, the kernels and the grid of a study of the rotation.

    Parameters
    ----------
    data
        Files or a linear problem. By default ``observations.file``, or else the built-in mode set.
    skip_bad
        Whether to go on without the files that fail a check.
    extra_check
        The command's own check of each data set.
    share
        Lets workers help to read the files.
    compare_epochs
        Whether the epochs will be inverted one by one and compared, and so need the same data.
    """
    if data is None:
        data = [workflow.observations.file] if workflow.observations.file else []

    if isinstance(data, LinearProblem):
        inputs = _linear_inputs(workflow, data, data.name)
    elif len(data) == 1 and isinstance(data[0], Path) and (problem := LinearProblem.from_file(data[0])):
        inputs = _linear_inputs(workflow, problem, data[0])
    else:
        solar = load_solar_data(workflow, data, skip_bad, extra_check=extra_check, share=share)
        if compare_epochs:
            solar = replace(solar, epochs=make_comparable(workflow, solar.epochs, solar.origin))
        inputs = _solar_inputs(workflow, solar, has_values=bool(data))

    if workflow.grid.file:
        grid_source = Source.from_path(workflow.grid.file, digest_of(inputs.forward.radius))
        inputs.origin.sources["grid.file"] = [grid_source]
    return inputs


def _solar_inputs(workflow: Workflow, solar: SolarData, has_values: bool) -> Inputs:
    """Turn the splittings, model and kernels in ``solar`` into the inputs of inversions in radius.

    The kernels are put on the inversion's grid, and each epoch's a-coefficients are summed into one splitting
    per mode at each latitude. ``has_values`` is false if only the modes and errors are known, as for the
    built-in mode set.
    """
    kernels = solar.kernels
    model = solar.model

    turning = turning_points(model, kernels.l, kernels.frequency)
    if workflow.grid.file:
        radius = read_grid(workflow.grid.file, kernels.x)
    else:
        radius = turning_point_grid(turning, workflow.grid.points)
    sound_speed = np.interp(radius, model.x, model.sound_speed)

    inputs = Inputs(
        Forward(kernels.x, kernels.kernel, radius, workflow.fit.window, sound_speed),
        solar.origin,
        epochs=solar.epochs,
        modes=Modes(kernels.l, kernels.n, kernels.frequency, turning),
        has_values=has_values,
        sun=ModelAndKernels(solar.given_model, kernels),
        odd_count=min(epoch.splittings.summable for epoch in solar.epochs),
    )

    case_count = len(inputs.epochs) * len(listed(workflow.observations.latitude))
    if workflow.noise.covariance and case_count > 1:
        raise McflowError("noise.covariance describes one data set at one latitude, and there are several")

    for epoch_index, epoch in enumerate(inputs.epochs):
        # An epoch has the same modes at every latitude.
        first = epoch.summed[0]
        rows = mode_rows(kernels.l, kernels.n, first.l, first.n)
        if INCOMPLETE in first.left_out:
            inputs.origin.corrections.add("modes that lack a coefficient are left out")
        for latitude_index, observed in enumerate(epoch.summed):
            case = Case(observed, rows)
            inputs.cases[epoch_index, latitude_index] = _apply_noise_settings(workflow, inputs, case)
    return inputs


def _linear_inputs(workflow: Workflow, problem: LinearProblem, source: Path | str) -> Inputs:
    """Put a user's own linear problem on the inversion's grid, as a study with a single data set.

    ``source`` is the problem's file, or its name if it has none.
    """
    if workflow.observations.latitude != 0 or workflow.model.file or workflow.model.kernels:
        raise McflowError(f"{problem.name}: it brings its own kernels, so no model or latitude applies to it")

    if workflow.grid.file:
        radius = read_grid(workflow.grid.file, problem.x)
    else:
        radius = np.linspace(problem.x[0], problem.x[-1], workflow.grid.points)
    forward = Forward(problem.x, problem.kernel, radius, workflow.fit.window)
    inputs = Inputs(forward, Origin(), units=problem.units, has_values=problem.data is not None)
    for doubt in problem.doubts:
        inputs.origin.warn(doubt)

    # The data are not modes, so they have no degree, order, frequency or line in a file.
    size = len(problem.kernel)
    zeros = np.zeros(size, np.int64)
    observed = CombinedSplittings(
        l=zeros,
        n=zeros,
        frequency=np.full(size, np.nan),
        line=zeros,
        value=np.zeros(size) if problem.data is None else problem.data,
        sigma=problem.sigma,
        left_out={},
        notes=(),
    )
    case = Case(observed, np.arange(size), problem.covariance)
    inputs.cases[0, 0] = _apply_noise_settings(workflow, inputs, case)
    details = {"unit": problem.units.profile, "unit of x": problem.units.radius}
    inputs.origin.sources["observations.file"] = [Source.from_path(source, problem.digest, details)]
    return inputs


def _apply_noise_settings(workflow: Workflow, inputs: Inputs, case: Case) -> Case:
    """Return ``case``, the data of one epoch at one latitude, with its covariance and no outliers.

    Each applies only if the workflow sets it, by ``noise.covariance`` or ``observations.clip``. ``inputs``
    has the kernels, and gains a record of the covariance's file.
    """
    case = replace(case, decorrelate=workflow.noise.decorrelate)

    path = workflow.noise.covariance
    if path:
        covariance = read_covariance(path, len(case.rows))
        inputs.origin.sources["noise.covariance"] = [Source.from_path(path, digest_of(covariance))]
        case = replace(case, covariance=covariance)

    limit = workflow.observations.clip
    if limit is None or not inputs.has_values:
        return case
    return _drop_outliers(case, inputs, limit, clipping_scale(workflow))


def _drop_outliers(case: Case, inputs: Inputs, limit: float, scale: float) -> Case:
    """Return ``case``, the data of one epoch at one latitude, with its outliers counted and left out.

    An outlier lies over ``limit`` σ from a smooth solution, where σ is ``scale`` times the stated error.
    ``inputs`` has the kernels.
    """
    if scale != 1:
        inputs.origin.corrections.add(f"outliers are judged by {scale:g} times the stated errors")
    reason = f"clipped as an outlier, past {limit} σ"

    def design_of_subset(kept: Bools) -> Design:
        """Return the QR factorisation of the kernels over their errors, for the modes in mask ``kept``."""
        return case.drop_modes(~kept, reason).design(inputs.forward)

    min_kept = min(MIN_MODES, len(case.rows))
    kept = sigma_clip(design_of_subset, case.observed.value, limit, scale, min_kept)
    return case.drop_modes(~kept, reason)
