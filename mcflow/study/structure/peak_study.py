"""`mcflow run` with `truth.sun = "peak"`: how well ARTUR and Tikhonov's solution measure a peak's width.

inversion/structure/synthetic_peak.py has the mathematics.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from mcflow.common.arrays import Results
from mcflow.common.errors import McflowError
from mcflow.common.flags import FAILED, Flag, status_from_flags
from mcflow.common.memo import Memo
from mcflow.common.variables import STATUS, Variable
from mcflow.inversion.methods import DEFAULT_METHOD
from mcflow.inversion.methods.interface import Batch, Method
from mcflow.inversion.structure.peak import CENTRE_BOUNDS, WIDTH_BOUNDS
from mcflow.inversion.structure.reduction import FrequencyReduction
from mcflow.inversion.structure.synthetic_peak import PeakExperiment
from mcflow.store.blueprint import Blueprint
from mcflow.store.layout import Cell, Layout
from mcflow.store.names import PEAK
from mcflow.study.axes import axes_of, truth_axes
from mcflow.study.descriptions import describe
from mcflow.study.frames import axis_coordinates
from mcflow.study.provenance import GROWING, differences, provenance
from mcflow.study.structure.command import UNITS
from mcflow.study.structure.inputs import StructureInputs, read_inputs
from mcflow.study.structure.problem import ReferenceModel, StructureChoice
from mcflow.workflow.schema import Workflow, listed

#: The settings of ARTUR that Tikhonov's solution does not depend on.
NONLINEAR_SETTINGS = ("penalty", "solver", "delta")
#: A worker keeps the method prepared for so many factors on the errors.
KEPT_EXPERIMENTS = 4

VARIABLES = (
    Variable("width_fit", "fitted full width at half maximum of the sound-speed peak", "{r}"),
    Variable("r_c_fit", "fitted radius of the centre of the sound-speed peak", "{r}"),
    Variable("height_fit", "fitted height of the peak in the squared sound speed"),
    Variable(
        "tikhonov_width_fit",
        "width of the sound-speed peak in Tikhonov's solution",
        "{r}",
        without=NONLINEAR_SETTINGS,
    ),
    Variable(
        "tikhonov_width_deconvolved",
        "width of the sound-speed peak in Tikhonov's solution, less the inversion's blur in quadrature",
        "{r}",
        without=NONLINEAR_SETTINGS,
    ),
    STATUS,
)
TRUTHS = (
    Variable("width", "true full width at half maximum of the sound-speed peak", "{r}"),
    Variable("r_c", "true radius of the centre of the sound-speed peak", "{r}"),
    Variable("height_true", "true height of the peak in the squared sound speed"),
)


@dataclass(frozen=True)
class PeakPlan:
    """What a worker needs to simulate and measure peaks in δc²/c² of one true ``height``.

    ``reduction`` has the modes and their errors, and ``setting_values`` the values of ARTUR's settings.
    """

    seed: int
    height: float
    reduction: FrequencyReduction
    method: type[Method]
    setting_values: Mapping[str, list[Any]]
    _experiments: Memo = field(default_factory=lambda: Memo(KEPT_EXPERIMENTS))

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that a worker calls to simulate and measure these ``realizations`` of a peak.

        That function takes an index along each axis of ``layout``, and returns arrays by their stored names.
        """
        batches = Memo(1)  # cells with the same factor on the errors share their simulated data

        def solve(cell: Cell) -> Results:
            """Simulate a peak in the sound speed, invert its data, and fit the peak in the result.

            ``cell`` holds the indices of the true peak's centre and width, the error scale and the
            inversion's settings. Returns by name, for each realization, the fitted width, centre and height,
            the widths from Tikhonov's solution, and the status.
            """
            labels = {name: layout.value(name, cell) for name in layout.labels}
            scale = labels["scale"]
            prepare = partial(PeakExperiment, self.reduction, scale, self.method, self.setting_values)
            experiment = self._experiments(scale, prepare)

            true_peak = (self.height, labels["r_c"], labels["width"])
            batch = batches(scale, lambda: experiment.simulate(self.seed, realizations, *true_peak))
            return _measure_peaks(experiment, batch, labels)

        return solve


def _measure_peaks(experiment: PeakExperiment, batch: Batch, labels: Mapping[str, Any]) -> Results:
    """Invert a ``batch`` of simulated data, and fit the sound speed's peak in each result.

    ``experiment`` has the prepared method, and ``labels`` the value of each setting and true parameter.
    Returns by stored name the width, centre and height from the nonlinear method ARTUR, the width from
    Tikhonov's solution before and after deconvolution, and the status.
    """
    method = experiment.inversion.method
    solved = method.solve(batch, {setting.name: labels[setting.name] for setting in method.settings})
    peak = experiment.fit_peaks(solved["omega"])

    # Cells that differ only in the nonlinear settings share Tikhonov's solution.
    tikhonov_width, deconvolved = batch.once(
        ("linear", labels["derivative"], labels["lambda_strategy"]),
        lambda: experiment.tikhonov_widths(solved, labels["r_c"], labels["derivative"]),
    )
    status = status_from_flags(
        (Flag.FIT_AT_BOUND, peak.at_bound), (Flag.DECONVOLUTION_NOT_REAL, deconvolved == 0)
    )
    return {
        "tikhonov_width_fit": tikhonov_width,
        "tikhonov_width_deconvolved": deconvolved,
        "width_fit": peak.width,
        "r_c_fit": peak.centre,
        "height_fit": peak.height,
        "status": status | (solved["status"] & FAILED.value),
    }


def design_peak_study(workflow: Workflow) -> tuple[Blueprint, PeakPlan]:
    """Set up the Monte-Carlo study of the sound speed's peak, without running it.

    Returns a description of its store, and the object with which workers compute the values. The modes and
    their errors are those of `observations.file`, or else the built-in ones.
    """
    _check_settings(workflow)
    inputs = read_inputs(workflow, [workflow.observations.file] if workflow.observations.file else [])
    (data,) = inputs.data_sets

    reference = ReferenceModel.of(workflow, inputs)
    choice = StructureChoice.as_set(workflow)
    reduction = reference.reduction(reference.selected_modes(data.difference, choice), data.sigma, choice)
    height = workflow.structure.peak_height
    plan = PeakPlan(workflow.seed, height, reduction, reference.method, reference.setting_values)
    return _blueprint(workflow, inputs), plan


def _check_settings(workflow: Workflow) -> None:
    """Refuse any method but ARTUR, and a true peak whose width or centre the fit could not reach."""
    if list(workflow.methods) != [DEFAULT_METHOD]:
        raise McflowError(
            f'inversion.method: the study of the peak compares "{DEFAULT_METHOD}" with its first step'
        )
    for key, (low, high) in {"width": WIDTH_BOUNDS, "r_c": CENTRE_BOUNDS}.items():
        values = getattr(workflow.truth, key)
        if not all(low <= value <= high for value in listed(values)):
            raise McflowError(f"truth.{key} = {values}: the peak's must lie between {low:g} and {high:g}")


def peak_layout(workflow: Workflow) -> Layout:
    """Describe the dimensions and variables of a Monte-Carlo study of a peak in the sound speed.

    The results run over the true peak's centre and width, the error scale, the inversion's settings, and the
    realizations.
    """
    truths = truth_axes({"r_c": workflow.truth.r_c, "width": workflow.truth.width})
    axes = tuple(
        replace(axis, uncut=axis.name in NONLINEAR_SETTINGS)
        for axis in axes_of(workflow, [], truths)
        if axis.name not in ("latitude", "method")
    )
    return Layout(axes, workflow.realizations, VARIABLES)


def _blueprint(workflow: Workflow, inputs: StructureInputs) -> Blueprint:
    """Describe the arrays that will hold a Monte-Carlo study of a peak in the sound speed.

    The result has their dimensions, coordinates, units and attributes: all that is needed to create or resume
    them on disk. ``inputs`` supplies the record of the files that were read.
    """
    layout = peak_layout(workflow)
    frame = axis_coordinates(layout).assign(height_true=workflow.structure.peak_height)
    frame.attrs = provenance("cube", workflow, inputs.origin) | {"subject": PEAK}

    # A stored cube may grow along any of its axes.
    may_change = {*GROWING, *(axis.key for axis in layout.axes)}
    find_differences = partial(differences, new=frame.attrs, free=may_change)
    return Blueprint(layout, describe(frame, workflow, UNITS, TRUTHS), UNITS, find_differences)
