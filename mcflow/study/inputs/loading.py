"""From a workflow's files to matrices: one `Case` for each epoch and latitude, all on one grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.common.paths import user_path
from mcflow.inversion.design import Forward
from mcflow.inversion.outliers import clip
from mcflow.study.inputs.comparable import comparable
from mcflow.study.inputs.consistency import check_given_kernels
from mcflow.study.inputs.data_sets import BUILT_IN, MIN_MODES, KernelSource, Share, all_modes, read_data_sets
from mcflow.study.inputs.linear import LinearProblem, digest_of
from mcflow.study.inputs.records import MOST_NOTES, Case, Epoch, Inputs, Modes, Origin, Source
from mcflow.study.inputs.small_tables import read_covariance, read_grid
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import SolarModel, turning_points
from mcflow.sun.oscillations.kernel_files import read_kernels
from mcflow.sun.oscillations.kernels import Kernels, mode_rows, model_kernels
from mcflow.sun.splittings import INCOMPLETE, Observations
from mcflow.workflow.schema import Workflow, listed

#: From the model, a data set and its selected modes, why a command cannot use it, if it cannot.
Unfit = Callable[[SolarModel, Epoch, Observations], str | None]
#: Observed data as a user gives them: a file, several, or the arrays of a linear problem.
Data = str | PathLike[str] | Sequence[str | PathLike[str]] | Mapping[Any, Any]
#: The same as files or as arrays. None leaves it to the workflow.
Given = list[Path] | LinearProblem | None


@dataclass(frozen=True)
class SolarData:
    """Data sets, with the kernels of every mode that any of them uses."""

    epochs: list[Epoch]
    kernels: Kernels
    model: SolarModel
    origin: Origin


def as_given(data: Data) -> Given:
    """Files or arrays, however the user named them."""
    if isinstance(data, Mapping):
        return LinearProblem.from_arrays(data)
    return [user_path(each) for each in ([data] if isinstance(data, str | PathLike) else data)] or None


def load_observed(
    workflow: Workflow,
    data: Sequence[Path] | LinearProblem | None,
    skip_bad: bool,
    unfit: Unfit | None = None,
    share: Share | None = None,
    compared: bool = False,
) -> Inputs:
    """`load_inputs` for a command that needs the data's values, and not only their modes and errors."""
    if 0 in listed(workflow.noise.scale):
        raise McflowError("noise.scale = 0: observed data need errors above 0")
    inputs = load_inputs(workflow, data, skip_bad, unfit, share, compared)
    if not inputs.has_values:
        raise McflowError("there are no data to invert: name a data file, or give the problem its data")
    inputs.origin.announce()
    return inputs


def load_inputs(
    workflow: Workflow,
    data: Sequence[Path] | LinearProblem | None = None,
    skip_bad: bool = False,
    unfit: Unfit | None = None,
    share: Share | None = None,
    compared: bool = False,
) -> Inputs:
    """Read and check everything. ``data`` stands in place of ``observations.file``.

    ``compared`` says that the epochs are inverted one by one and then compared.
    """
    if data is None:
        data = [workflow.observations.file] if workflow.observations.file else []
    path = None if isinstance(data, LinearProblem) or len(data) != 1 else data[0]
    data = (path and LinearProblem.from_file(path)) or data
    if isinstance(data, LinearProblem):
        inputs = _linear_inputs(workflow, data)
        inputs.origin.sources["observations.file"] = [Source.of(path or data.name, data.digest)]
    else:
        solar = load_solar_data(workflow, data, skip_bad, unfit=unfit, share=share)
        if compared:
            solar = replace(solar, epochs=comparable(workflow, solar.epochs, solar.origin))
        inputs = _solar_inputs(workflow, solar, has_values=bool(data))
    if workflow.grid.file:
        inputs.origin.sources["grid.file"] = [Source.of(workflow.grid.file, digest_of(inputs.forward.radius))]
    return inputs


def load_solar_data(
    workflow: Workflow,
    paths: Sequence[Path],
    skip_bad: bool = False,
    least: int = MIN_MODES,
    unfit: Unfit | None = None,
    share: Share | None = None,
) -> SolarData:
    """Read the model and the files, and get the kernels."""
    settings = workflow.model
    model = load_model(settings.file)
    tolerance = settings.frequency_tolerance
    ready = read_kernels(settings.kernels, model, tolerance) if settings.kernels else None
    doubts = [] if ready is None else check_given_kernels(ready, settings.kernels[0], model, tolerance)
    kernels_of = partial(model_kernels, model) if ready is None else ready.select
    have = None if ready is None else (ready.l, ready.n)
    found = read_data_sets(
        paths,
        workflow.observations,
        KernelSource(model.name if ready is None else "model.kernels", kernels_of, have, tolerance),
        skip_bad,
        least,
        None if unfit is None else partial(unfit, model),
        share,
    )
    observed = [epoch.selected for epoch in found.epochs]
    kernels = kernels_of(*all_modes(observed))

    origin = Origin(notes=[f"Skipped {fault}" for fault in found.skipped])
    files = [Source.of(file.path, file.digest) for file in found.files]
    origin.sources["observations.file"] = files or [Source(BUILT_IN, "built-in")]
    origin.sources["model.file"] = [Source.of(settings.file or model.name, model.digest)]
    if ready is not None:
        content = digest_of(kernels.x, kernels.kernel)
        origin.sources["model.kernels"] = [Source.of(path, content) for path in settings.kernels]
    origin.stand_ins = [BUILT_IN] * (not files) + [model.name] * (model.builtin and not ready)
    for epoch in found.epochs:
        notes = epoch.summed[0].notes
        origin.notes += [f"{epoch.label}: {note}" if len(observed) > 1 else note for note in notes]
    for doubt in [*doubts, *found.doubts][:MOST_NOTES]:
        origin.doubt(doubt)
    return SolarData(found.epochs, kernels, model, origin)


def _solar_inputs(workflow: Workflow, data: SolarData, has_values: bool) -> Inputs:
    kernels, grid = data.kernels, workflow.grid
    turning = turning_points(data.model, kernels.l, kernels.frequency)
    radius = read_grid(grid.file, kernels.x) if grid.file else turning_point_grid(turning, grid.points)
    speed = np.interp(radius, data.model.x, data.model.sound_speed)
    inputs = Inputs(
        Forward(kernels.x, kernels.kernel, radius, workflow.fit.window, speed),
        data.origin,
        epochs=data.epochs,
        modes=Modes(kernels.l, kernels.n, kernels.frequency, turning),
        has_values=has_values,
        sun=(data.model, kernels),
    )
    if workflow.noise.covariance and len(inputs.epochs) * len(listed(workflow.observations.latitude)) > 1:
        raise McflowError("noise.covariance describes one data set at one latitude, and there are several")
    for i, epoch in enumerate(inputs.epochs):
        observed = epoch.summed
        rows = mode_rows(kernels.l, kernels.n, observed[0].l, observed[0].n)
        if INCOMPLETE in observed[0].left_out:
            inputs.origin.corrections.add("modes that lack a coefficient are left out")
        for j, each in enumerate(observed):
            inputs.cases[i, j] = _case(workflow, inputs, Case(each, rows))
    return inputs


def _linear_inputs(workflow: Workflow, problem: LinearProblem) -> Inputs:
    if workflow.observations.latitude != 0 or workflow.model.file or workflow.model.kernels:
        raise McflowError(f"{problem.name}: it brings its own kernels, so no model or latitude applies to it")
    x, grid, size = problem.x, workflow.grid, len(problem.kernel)
    radius = read_grid(grid.file, x) if grid.file else np.linspace(x[0], x[-1], grid.points)
    forward = Forward(x, problem.kernel, radius, workflow.fit.window)
    inputs = Inputs(forward, Origin(), units=problem.units, has_values=problem.data is not None)
    none, value = np.zeros(size, np.int64), np.zeros(size) if problem.data is None else problem.data
    observed = Observations(none, none, np.full(size, np.nan), none, value, problem.sigma, {}, ())
    inputs.cases[0, 0] = _case(workflow, inputs, Case(observed, np.arange(size), problem.covariance))
    return inputs


def _case(workflow: Workflow, inputs: Inputs, whole: Case) -> Case:
    """With the workflow's covariance, and without the outliers that it clips."""
    covariance, limit = whole.covariance, workflow.observations.clip
    if path := workflow.noise.covariance:
        covariance = read_covariance(path, len(whole.rows))
        inputs.origin.sources["noise.covariance"] = [Source.of(path, digest_of(covariance))]
    case = Case(whole.observed, whole.rows, covariance, workflow.noise.decorrelate)
    if limit is None or not inputs.has_values:
        return case
    if (scale := listed(workflow.noise.scale)[0] or 1) != 1:
        inputs.origin.corrections.add(f"outliers are judged by {scale:g} times the stated errors")
    reason = f"clipped as an outlier, past {limit} σ"
    kept = clip(
        lambda kept: case.without(~kept, reason).design(inputs.forward),
        case.observed.value,
        limit,
        scale,
        least=min(MIN_MODES, len(case.rows)),
    )
    return case.without(~kept, reason)


def turning_point_grid(turning: Floats, points: int) -> Floats:
    """Break points from the centre to the surface, with equally many modes turning between each two."""
    knots = np.unique(np.r_[0, np.clip(turning, 0, 1), 1])
    return np.interp(np.linspace(0, len(knots) - 1, points), np.arange(len(knots)), knots)
