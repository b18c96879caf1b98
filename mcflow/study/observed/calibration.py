"""The simulations that calibrate an observed inversion: its own modes and errors, around its own profile."""

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from mcflow.analysis.reference import at_reference
from mcflow.inversion.erf import PARAMETERS, ErfProfile
from mcflow.inversion.profiles import SplicedProfile, TableProfile
from mcflow.status import FAILED
from mcflow.store.layout import Cell, Layout, position
from mcflow.store.opening import BAND, CALIBRATION
from mcflow.study.axes import CASE_AXES, truth_axes
from mcflow.study.observed.inversion import Inversion
from mcflow.study.observed.plan import DataSet
from mcflow.study.simulation.study import Simulation, Study, plans
from mcflow.workflow.schema import Workflow

#: The true widths of a calibration, for the default window; they scale with its span.
WIDTHS = (0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.075, 0.09, 0.11, 0.14, 0.18, 0.24)
DEFAULT_SPAN = 0.4

#: The parameters that the simulations take from the fit.
FITTED = tuple(name for name in PARAMETERS if name != "width")


def true_widths(workflow: Workflow) -> list[float]:
    """The widths that a calibration simulates."""
    stretch = (workflow.fit.window[1] - workflow.fit.window[0]) / DEFAULT_SPAN
    return workflow.calibration.widths or [float(f"{width * stretch:.6g}") for width in WIDTHS]


def layouts(inversion: Inversion) -> list[Layout]:
    """The shapes of the two cubes, which are known before the data are inverted."""
    return [each.layout for each in _simulations(inversion, xr.Dataset()).values()]


def calibration_studies(inversion: Inversion, results: xr.Dataset) -> dict[str, Study]:
    """Two studies, by their folders in the store: the tachocline at many widths, and the profile as found."""
    with threadpool_limits(1):
        found = _sound_results(inversion, results)
        simulations = _simulations(inversion, found)
        made = plans(*simulations.values())
    known = xr.Dataset(
        coords={name: (found[f"{name}_fit"].dims, found[f"{name}_fit"].values) for name in FITTED}
    )
    return {
        name: each.study(plan, known) for (name, each), plan in zip(simulations.items(), made, strict=True)
    }


def _simulations(inversion: Inversion, found: xr.Dataset) -> dict[str, Simulation]:
    workflow, inputs, widths = inversion.workflow, inversion.inputs, true_widths(inversion.workflow)

    def value(name: str, cell: Cell) -> np.ndarray:
        return found.variables[name].values[position(cell, map(str, found.status.dims))]

    def table(cell: Cell) -> TableProfile:
        return TableProfile(inputs.forward.radius, value("omega", cell))

    def spliced(cell: Cell) -> SplicedProfile:
        fit = {name: float(value(f"{name}_fit", cell)) for name in FITTED}
        erf = ErfProfile(**fit, width=widths[cell["width"]], slope=workflow.fit.true_slope)
        return SplicedProfile(erf, table(cell), workflow.fit.window)

    return {
        CALIBRATION: Simulation(workflow, inputs, truth_axes({"width": widths}), spliced, profiles=False),
        BAND: Simulation(workflow, inputs, [], table, profiles=True),
    }


def _sound_results(inversion: Inversion, results: xr.Dataset) -> xr.Dataset:
    """The reference inversions, with the method's fallback for any that failed: its profile is mere noise."""
    names = ["status", "omega", *(f"{name}_fit" for name in FITTED)]
    found, plan = at_reference(results)[names].copy(deep=True), inversion.plan
    reference, dims = plan.reference, [str(dim) for dim in found.status.dims]
    safe = {**reference.choice, **plan.methods[reference.method].fallback}
    for index in np.argwhere(found.status.values & FAILED.value):
        case = plan.inputs.cases[position(dict(zip(dims, index.tolist(), strict=True)), CASE_AXES)]
        solved = DataSet(plan, case).solve(reference.method, reference.scale, safe)
        for name in names:
            found.variables[name].values[tuple(index)] = solved[name][0]
    return found
