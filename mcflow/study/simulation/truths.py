"""The true rotation that a workflow's ``[truth]`` describes: erfs, Sun-like rotations, or a table."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import xarray as xr

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.inversion.erf import PARAMETERS, ErfProfile
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.profiles import TableProfile
from mcflow.inversion.two_d.angular import sine
from mcflow.store.layout import Axis, Cell
from mcflow.study.axes import TABULATED_AXES, TRUTH_AXES, truth_axes
from mcflow.study.frames import tabulate
from mcflow.study.inputs.coefficients import Inputs2D
from mcflow.study.inputs.origin import Source, digest_of
from mcflow.study.inputs.records import Inputs
from mcflow.study.inputs.small_tables import read_true_rotation
from mcflow.study.simulation.exact import SimulatedSun, TrueRotation, true_profile
from mcflow.study.simulation.study import Simulation
from mcflow.study.simulation.theory import cramer_rao_bounds
from mcflow.sun.rotation import SolarRotation
from mcflow.workflow.schema import TruthSettings, Workflow, listed

#: The exact coefficients of so many Sun-like rotations are kept, so that all the cases can share them.
CACHED_SUNS = 256
#: A table's true parameters label the cube's axes, so they are rounded to so many significant digits.
LABEL_DIGITS = 5


class SimulatedTruth(NamedTuple):
    """A simulation, and a function that computes the variables which its kind of truth adds to the cube.

    Those can be slow to compute, so they wait until the study is known to fit on the disk and in memory.
    """

    simulation: Simulation
    get_variables: Callable[[], dict[str, xr.Variable]]


def simulate_truth(
    workflow: Workflow, inputs: Inputs, get_coefficients: Callable[[], Inputs2D]
) -> SimulatedTruth:
    """Check the workflow's ``[truth]``, and set up the simulation of the rotation that it describes.

    ``get_coefficients`` loads the separate odd coefficients and their kernels, and is called only for a
    rotation that varies with latitude. Returns the simulation, and a function that computes further variables
    to store, such as Cramér–Rao bounds.
    """
    truth = workflow.truth
    if truth.file:
        message = "truth.file and truth.{} both describe the true profile; keep one"
        _refuse_if_set(truth, ("sun", *TRUTH_AXES), message)
        return _simulate_table(workflow, inputs, get_coefficients)

    window = workflow.fit.window
    for r_c in listed(truth.r_c):
        if not window[0] < r_c < window[1]:
            raise McflowError(f"truth.r_c = {r_c:g} lies outside fit.window = {list(window)}")

    if truth.sun == "solar":
        message = 'truth.{} does not go with truth.sun = "solar", which has its own slopes'
        _refuse_if_set(truth, ["alpha"], message)
        return _simulate_solar_rotations(workflow, inputs, get_coefficients())

    _refuse_if_set(truth, ["prolateness"], 'truth.{} needs truth.sun = "solar"')
    return _simulate_erfs(workflow, inputs)


def _refuse_if_set(truth: TruthSettings, names: Iterable[str], message: str) -> None:
    """Raise McflowError if any of the settings ``names`` of ``truth`` is not at its default.

    The error is ``message``, with that setting's name in place of {}.
    """
    defaults = TruthSettings()
    for name in names:
        if getattr(truth, name) != getattr(defaults, name):
            raise McflowError(message.format(name))


def _parameters_at(axes: Sequence[Axis], cell: Cell) -> dict[str, float]:
    """Look up the true rotation's parameters by name. ``cell`` has an index along each of their ``axes``."""
    return {axis.name: axis.labels[cell.get(axis.name, 0)] for axis in axes}


def _simulate_erfs(workflow: Workflow, inputs: Inputs) -> SimulatedTruth:
    """Set up a simulation whose true rotations are erf steps in radius, the same at all latitudes.

    Returns it with a function that computes the Cramér–Rao bounds on their parameters.
    """
    axes = truth_axes({name: getattr(workflow.truth, name) for name in PARAMETERS})

    def erf_at(cell: Cell) -> ErfProfile:
        """Build the true erf profile from the parameters whose indices ``cell`` holds."""
        return ErfProfile(**_parameters_at(axes, cell), slope=workflow.fit.true_slope)

    simulation = Simulation(workflow, inputs, axes, erf_at, workflow.output.profiles)
    return SimulatedTruth(simulation, partial(cramer_rao_bounds, simulation))


def _simulate_solar_rotations(workflow: Workflow, inputs: Inputs, coefficients: Inputs2D) -> SimulatedTruth:
    """Set up a simulation of Sun-like rotations, whose tachocline and outer rate vary with latitude.

    ``coefficients`` has the kernels of the odd a-coefficients. Returns the simulation, and a function that
    tabulates the true parameters at each latitude.
    """
    axes = truth_axes({name: getattr(workflow.truth, name) for name in TRUTH_AXES if name != "alpha"})

    @lru_cache(maxsize=CACHED_SUNS)
    def with_exact_coefficients(rotation: SolarRotation) -> SimulatedSun:
        """Pair a rotation with the odd coefficients that it gives for all the study's modes."""
        return SimulatedSun(rotation, coefficients.kernels.predict(rotation))

    def sun_at(cell: Cell) -> SimulatedSun:
        """Build the true Sun-like rotation, and its exact data, from the parameters that ``cell`` indexes."""
        return with_exact_coefficients(SolarRotation(**_parameters_at(axes, cell)))

    simulation = Simulation(workflow, inputs, axes, sun_at, workflow.output.profiles)
    return SimulatedTruth(simulation, partial(_solar_parameters_by_latitude, simulation))


def _solar_parameters_by_latitude(simulation: Simulation) -> dict[str, xr.Variable]:
    """Tabulate how the true parameters of a simulation's Sun-like rotations vary with latitude.

    Returns "r_c_true", the tachocline's central radius; "omega1_true", the rotation rate above it; and
    "alpha_true", the radial slope. Each runs over latitude and the true parameters that it depends on.
    """
    layout = simulation.layout

    def tabulate_law(name: str, law: Callable[[SolarRotation, Floats], Floats]) -> xr.Variable:
        """Tabulate a property of the true rotations, such as the tachocline's centre, at each latitude.

        ``law(rotation, sin latitude)`` computes it. ``name`` is its stored name, such as "r_c_true", which
        decides the true parameters that the table also runs over.
        """

        def value_at(cell: Cell) -> float:
            """Evaluate one property of a true rotation, such as the tachocline's centre.

            The enclosing function's ``law`` computes it. ``cell`` holds the indices of the latitude and of
            the rotation's parameters, by name.
            """
            rotation = SolarRotation(**_parameters_at(simulation.truth_axes, cell))
            return law(rotation, sine(layout.value("latitude", cell)))[0]

        return tabulate(layout, TABULATED_AXES[name], value_at)

    laws = {
        "r_c_true": SolarRotation.centre,
        "omega1_true": SolarRotation.above,
        "alpha_true": SolarRotation.slope,
    }
    return {name: tabulate_law(name, law) for name, law in laws.items()}


def _simulate_table(
    workflow: Workflow, inputs: Inputs, get_coefficients: Callable[[], Inputs2D]
) -> SimulatedTruth:
    """Set up a simulation whose true rotation is the user's table, in the workflow's ``truth.file``.

    The true centre, width and so on are those of the erf step that best fits the table at the equator. The
    inferred profiles are always stored.

    Returns the simulation, and a function that gives those parameters at each latitude as ``NAME_true``, or
    {} if the table has no latitudes. ``get_coefficients`` loads the kernels of a₁, a₃, …, and is called only
    if it has.
    """
    path = workflow.truth.file
    assert path is not None
    table = read_true_rotation(path, workflow.fit.window)
    inputs.origin.sources["truth.file"] = [Source.from_path(path, digest_of(*vars(table).values()))]

    truth: TrueRotation
    if isinstance(table, TableProfile):
        truth = table
    else:
        truth = SimulatedSun(table, get_coefficients().kernels.predict(table))

    radius = inputs.forward.radius
    fitter = ErfFitter(radius, workflow.fit.window, workflow.fit.slope)

    @lru_cache
    def best_erf(latitude: float) -> dict[str, float]:
        """Fit an erf step to the user's table of the true rotation, at a ``latitude`` in degrees.

        Returns by name the rates under and above the step, its centre, its width and the slope. They are
        rounded, to serve as labels.
        """
        fit = fitter(true_profile(truth, radius, latitude)[None])
        return {name: float(f"{getattr(fit, name)[0]:.{LABEL_DIGITS}g}") for name in PARAMETERS}

    axes = truth_axes(best_erf(0.0))
    simulation = Simulation(workflow, inputs, axes, lambda cell: truth, keeps_profiles=True)

    def tabulate_parameter(name: str) -> xr.Variable:
        """Tabulate by latitude one parameter, such as "r_c", of the erf step fitted to the true rotation."""
        layout = simulation.layout
        return tabulate(layout, ["latitude"], lambda cell: best_erf(layout.value("latitude", cell))[name])

    def parameters_by_latitude() -> dict[str, xr.Variable]:
        """Tabulate by latitude, as ``NAME_true``, each parameter of the erf that fits the true rotation.

        The dict is empty if the user's table of that rotation has no latitudes.
        """
        if isinstance(table, TableProfile):
            return {}
        return {f"{name}_true": tabulate_parameter(name) for name in PARAMETERS}

    return SimulatedTruth(simulation, parameters_by_latitude)
