"""The true rotation that a workflow's ``[truth]`` describes."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np
import xarray as xr

from mcflow.common.errors import McflowError
from mcflow.inversion.erf import PARAMETERS, ErfProfile
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.profiles import TableProfile
from mcflow.inversion.two_d.angular import sine
from mcflow.store.layout import Axis, Cell
from mcflow.study.axes import TRUTH_AXES, truth_axes
from mcflow.study.frames import tabulate
from mcflow.study.inputs.coefficients import Inputs2D
from mcflow.study.inputs.origin import Source, digest_of
from mcflow.study.inputs.records import Inputs
from mcflow.study.inputs.small_tables import read_true_rotation
from mcflow.study.simulation.exact import Sun, true_profile
from mcflow.study.simulation.study import Simulation
from mcflow.study.simulation.theory import cramer_rao
from mcflow.sun.rotation import SolarRotation
from mcflow.workflow.schema import Truth, Workflow, listed

#: A simulation, and a function for the variables that its truth adds to the cube.
Described = tuple[Simulation, Callable[[], dict[str, xr.Variable]]]


def simulation_of(workflow: Workflow, inputs: Inputs, coefficients: Callable[[], Inputs2D]) -> Described:
    """The study of a table, of Sun-like rotations, or of erfs."""
    truth, window = workflow.truth, workflow.fit.window
    if truth.file:
        _refuse_if_set(
            truth, ("sun", *TRUTH_AXES), "truth.file and truth.{} both describe the true profile; keep one"
        )
        return _from_table(workflow, inputs, coefficients)
    for r_c in listed(truth.r_c):
        if not window[0] < r_c < window[1]:
            raise McflowError(f"truth.r_c = {r_c:g} lies outside fit.window = {list(window)}")
    if truth.sun == "solar":
        _refuse_if_set(
            truth, ["alpha"], 'truth.{} does not go with truth.sun = "solar", which has its own slopes'
        )
        return _solar(workflow, inputs, coefficients())
    _refuse_if_set(truth, ["prolateness"], 'truth.{} needs truth.sun = "solar"')
    return _from_erfs(workflow, inputs)


def _refuse_if_set(truth: Truth, names: Iterable[str], message: str) -> None:
    for name in names:
        if getattr(truth, name) != getattr(Truth(), name):
            raise McflowError(message.format(name))


def _values(axes: Sequence[Axis], cell: Cell) -> dict[str, float]:
    return {axis.name: axis.labels[cell.get(axis.name, 0)] for axis in axes}


def _from_erfs(workflow: Workflow, inputs: Inputs) -> Described:
    axes = truth_axes({name: getattr(workflow.truth, name) for name in PARAMETERS})

    def truth(cell: Cell) -> ErfProfile:
        return ErfProfile(**_values(axes, cell), slope=workflow.fit.true_slope)

    simulation = Simulation(workflow, inputs, axes, truth, workflow.output.profiles)
    return (simulation, lambda: cramer_rao(simulation))


def _solar(workflow: Workflow, inputs: Inputs, coefficients: Inputs2D) -> Described:
    axes = truth_axes({name: getattr(workflow.truth, name) for name in TRUTH_AXES if name != "alpha"})

    @lru_cache(maxsize=256)
    def sun(rotation: SolarRotation) -> Sun:
        return Sun(rotation, coefficients.kernels.predict(rotation))

    def truth(cell: Cell) -> Sun:
        return sun(SolarRotation(**_values(axes, cell)))

    simulation = Simulation(workflow, inputs, axes, truth, workflow.output.profiles)

    def at_latitudes(law: Callable[[SolarRotation, np.ndarray], np.ndarray], *along: str) -> xr.Variable:
        def value(cell: Cell) -> float:
            mu = sine(simulation.layout.value("latitude", cell))
            return law(SolarRotation(**_values(axes, cell)), mu)[0]

        return tabulate(simulation.layout, ("latitude", *along), value)

    return simulation, lambda: {
        "r_c_true": at_latitudes(SolarRotation.centre, "r_c", "prolateness"),
        "omega1_true": at_latitudes(SolarRotation.above, "omega1"),
        "alpha_true": at_latitudes(SolarRotation.slope),
    }


def _from_table(workflow: Workflow, inputs: Inputs, coefficients: Callable[[], Inputs2D]) -> Described:
    """A table's true parameters are those of the erf that fits it best, and its profiles are always kept."""
    path, radius = workflow.truth.file, inputs.forward.radius
    assert path is not None
    table = read_true_rotation(path, workflow.fit.window)
    inputs.origin.sources["truth.file"] = [Source.from_path(path, digest_of(*vars(table).values()))]
    truth = table if isinstance(table, TableProfile) else Sun(table, coefficients().kernels.predict(table))
    fitter = ErfFitter(radius, workflow.fit.window, workflow.fit.slope)

    @lru_cache
    def best(latitude: float) -> dict[str, float]:
        fit = fitter(true_profile(truth, radius, latitude)[None])
        return {name: float(f"{getattr(fit, name)[0]:.5g}") for name in PARAMETERS}

    simulation = Simulation(workflow, inputs, truth_axes(best(0.0)), lambda cell: truth, profiles=True)

    def at_latitudes(name: str) -> xr.Variable:
        layout = simulation.layout
        return tabulate(layout, ["latitude"], lambda cell: best(layout.value("latitude", cell))[name])

    varying = PARAMETERS if isinstance(truth, Sun) else ()
    return (simulation, lambda: {f"{name}_true": at_latitudes(name) for name in varying})
