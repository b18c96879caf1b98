"""The true rotation that a workflow's ``[truth]`` describes."""

from mcflow.errors import McflowError
from mcflow.inversion.erf import PARAMETERS, ErfProfile
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.store.layout import Cell
from mcflow.study.axes import TRUTH_AXES, truth_axes
from mcflow.study.inputs.linear import digest_of
from mcflow.study.inputs.records import Inputs, Source
from mcflow.study.inputs.small_tables import read_profile
from mcflow.study.simulation.study import Simulation
from mcflow.workflow.schema import Truth, Workflow, listed


def simulation_of(workflow: Workflow, inputs: Inputs) -> Simulation:
    """The study of a table's profile, or of erfs."""
    return _from_table(workflow, inputs) if workflow.truth.file else _from_erfs(workflow, inputs)


def _from_erfs(workflow: Workflow, inputs: Inputs) -> Simulation:
    window, axes = workflow.fit.window, truth_axes(dict(workflow.truth))
    for r_c in listed(workflow.truth.r_c):
        if not window[0] < r_c < window[1]:
            raise McflowError(f"truth.r_c = {r_c:g} lies outside fit.window = {list(window)}")

    def truth(cell: Cell) -> ErfProfile:
        values = {axis.name: axis.labels[cell.get(axis.name, 0)] for axis in axes}
        return ErfProfile(**values, slope=workflow.fit.true_slope)

    return Simulation(workflow, inputs, axes, truth, workflow.output.profiles)


def _from_table(workflow: Workflow, inputs: Inputs) -> Simulation:
    """A table's true parameters are those of the erf that fits it best, and its profiles are always kept."""
    path, radius = workflow.truth.file, inputs.forward.radius
    assert path is not None
    for name in TRUTH_AXES:
        if getattr(workflow.truth, name) != getattr(Truth(), name):
            raise McflowError(f"truth.file and truth.{name} both describe the true profile; keep one")
    table = read_profile(path, workflow.fit.window)
    inputs.origin.sources["truth.file"] = [Source.of(path, digest_of(table.breaks, table.values))]
    fit = ErfFitter(radius, workflow.fit.window, workflow.fit.slope)(table(radius)[None])
    best = {name: float(f"{getattr(fit, name)[0]:.5g}") for name in PARAMETERS}
    return Simulation(workflow, inputs, truth_axes(best), lambda cell: table, profiles=True)
