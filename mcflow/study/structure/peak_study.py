"""`mcflow run` with `truth.sun = "peak"`: how well ARTUR and Tikhonov's solution measure a peak's width."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import xarray as xr

from mcflow.common.arrays import Floats, Results
from mcflow.common.errors import McflowError
from mcflow.common.flags import FAILED, Flag, flags
from mcflow.common.memo import Memo
from mcflow.common.variables import STATUS, Variable
from mcflow.inversion.methods import DEFAULT_METHOD
from mcflow.inversion.methods.interface import Batch
from mcflow.inversion.reproducible import product
from mcflow.inversion.structure.peak import CENTRES, RADII, WIDTHS, fit_peak, gaussian
from mcflow.inversion.structure.profiles import Function
from mcflow.inversion.structure.reduction import UNIT, Reduced
from mcflow.store.cube import Blueprint
from mcflow.store.layout import Cell, Layout
from mcflow.store.opening import PEAK
from mcflow.study.axes import axes_of, truth_axes
from mcflow.study.descriptions import describe
from mcflow.study.frames import coordinate
from mcflow.study.provenance import GROWING, differences, provenance
from mcflow.study.structure.command import UNITS
from mcflow.study.structure.inputs import read_inputs
from mcflow.study.structure.problem import Reference, Variant
from mcflow.workflow.schema import Workflow, listed

#: The weight of the prior on the density, about what HMI's frequencies give against Model S.
DENSITY_WEIGHT = 3e-4

_LINEAR = ("penalty", "solver", "delta")
VARIABLES = (
    Variable("width_fit", "fitted full width of the peak at half its height", "{r}"),
    Variable("r_c_fit", "fitted centre of the peak", "{r}"),
    Variable("height_fit", "fitted height of the peak in the squared sound speed"),
    Variable("tikhonov_width_fit", "width of the peak in Tikhonov's solution", "{r}", without=_LINEAR),
    Variable("tikhonov_width_deconvolved", "that width less the blur, in quadrature", "{r}", without=_LINEAR),
    STATUS,
)
TRUTHS = (
    Variable("width", "true full width of the peak at half its height", "{r}"),
    Variable("r_c", "true centre of the peak", "{r}"),
    Variable("height_true", "true height of the peak"),
)


def true_profile(r: Floats, height: float, centre: float, width: float) -> Floats:
    """δc²/c²: the peak, on a background that is flat where it is fitted and falls away on both sides."""
    below, above = np.maximum(RADII[0] - r, 0) / 0.4, np.maximum(np.minimum(r, 1) - RADII[-1], 0) / 0.2
    return height * gaussian(r, centre, width) - 0.002 * below**2 - 0.004 * above**2


@dataclass(frozen=True)
class PeakPlan:
    """``prepare`` gives the sound speed's problem for a factor on the errors."""

    seed: int
    height: float
    reduced: Reduced
    prepare: Callable[[Reduced], Function]
    _kept: Memo = field(default_factory=lambda: Memo(4))

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        grid, batches = self.reduced.grid, Memo(1)
        in_window = UNIT * grid.at(RADII)

        def solve(cell: Cell) -> Results:
            choice = {name: layout.value(name, cell) for name in layout.labels}
            scale, centre = choice["scale"], choice["r_c"]
            function = self._kept(scale, lambda: self.prepare(self.reduced.with_errors_times(scale)))

            def exact(profile: Floats) -> Floats:
                return self.reduced.kernels[0] @ (grid.weights * profile / UNIT) @ function.to_y / scale

            def simulated() -> Batch:
                y, outside = function.noise.draw(self.seed, realizations)
                signal = exact(true_profile(grid.x, self.height, centre, choice["width"]))
                return Batch(signal + y, np.square(outside).sum(axis=1))

            def linear() -> Results:
                """The blur is the width that a thin peak gets at the same λ̄."""
                problem = function.design.problem(choice["derivative"])
                thin = np.tile(exact(gaussian(grid.x, centre, WIDTHS[0])), (len(realizations), 1))
                data = problem.data(thin, np.zeros(len(thin)))
                blurred = problem.profile(data, problem.tikhonov(data, solved["lambda_value"]))
                width, blur = (
                    fit_peak(product(each, in_window)).width for each in (solved["tikhonov_omega"], blurred)
                )
                excess = width**2 - blur**2 + WIDTHS[0] ** 2
                return {
                    "tikhonov_width_fit": width,
                    "tikhonov_width_deconvolved": np.sqrt(np.maximum(excess, 0)),
                }

            batch = batches(scale, simulated)
            solved = function.method.solve(
                batch, {each.name: choice[each.name] for each in function.method.settings}
            )
            peak = fit_peak(product(solved["omega"], in_window))
            first = batch.once(("linear", choice["derivative"], choice["lambda_strategy"]), linear)
            status = flags(
                (Flag.FIT_AT_BOUND, peak.at_bound),
                (Flag.DECONVOLUTION_NOT_REAL, first["tikhonov_width_deconvolved"] == 0),
            )
            fitted = {"width_fit": peak.width, "r_c_fit": peak.centre, "height_fit": peak.height}
            return first | fitted | {"status": status | solved["status"] & FAILED.value}

        return solve


def design_peak_study(workflow: Workflow) -> tuple[Blueprint, PeakPlan]:
    """The modes and errors are those of `observations.file`, or the built-in ones."""
    truth, height = workflow.truth, workflow.structure.peak_height
    if list(workflow.methods) != [DEFAULT_METHOD]:
        raise McflowError(
            f'inversion.method: the study of the peak compares "{DEFAULT_METHOD}" with its first step'
        )
    for key, values, (low, high) in (("width", truth.width, WIDTHS), ("r_c", truth.r_c, CENTRES)):
        if not all(low <= each <= high for each in listed(values)):
            raise McflowError(f"truth.{key} = {values}: the peak's must lie between {low:g} and {high:g}")
    inputs = read_inputs(workflow, [workflow.observations.file] if workflow.observations.file else [])
    reference, variant, (data,) = Reference.of(workflow, inputs), Variant.as_set(workflow), inputs.data_sets
    reduced = reference.reduced(reference.selected(data.difference, variant), data.sigma, variant)
    prepare = partial(
        Function,
        index=0,
        weights=np.full(2, DENSITY_WEIGHT),
        method=reference.method,
        values=reference.values,
    )

    every = axes_of(workflow, [], truth_axes({"r_c": truth.r_c, "width": truth.width}))
    axes = tuple(axis for axis in every if axis.name not in ("latitude", "method"))
    layout = Layout(
        tuple(replace(axis, uncut=axis.name in _LINEAR) for axis in axes), workflow.realizations, VARIABLES
    )
    labels = {
        axis.name: coordinate(axis.name, axis.labels if axis.is_dimension else axis.labels[0])
        for axis in axes
    }
    frame = xr.Dataset({"height_true": height}, labels | {"realization": np.arange(workflow.realizations)})
    frame.attrs = provenance("cube", workflow, inputs.origin) | {"subject": PEAK}
    changes = partial(differences, new=frame.attrs, free={*GROWING, *(axis.key for axis in axes)})
    blueprint = Blueprint(layout, describe(frame, workflow, UNITS, TRUTHS), UNITS, changes)
    return blueprint, PeakPlan(workflow.seed, height, reduced, prepare)
