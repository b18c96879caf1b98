"""The simulations that calibrate an observed inversion: its own modes and errors, around its own rotation."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from mcflow.analysis.reference import at_reference
from mcflow.common.arrays import Floats
from mcflow.common.flags import FAILED
from mcflow.inversion.erf import PARAMETERS, ErfProfile
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.profiles import SplicedProfile, TableProfile
from mcflow.inversion.reproducible import alone
from mcflow.inversion.two_d.angular import sine
from mcflow.store.atomic import recover
from mcflow.store.layout import Cell, Layout, position
from mcflow.store.opening import BAND, CALIBRATION, IN_2D, calibration_kind, read_attributes
from mcflow.study.axes import CASE_AXES, truth_axes
from mcflow.study.frames import tabulate
from mcflow.study.inputs.coefficients import why_no_tachocline
from mcflow.study.inputs.records import Inputs
from mcflow.study.invert.data_set import DataSet
from mcflow.study.invert.inversion import Inversion
from mcflow.study.simulation.exact import Sun, Truth
from mcflow.study.simulation.study import Simulation, Study, plans
from mcflow.sun.rotation import TableRotation
from mcflow.workflow.schema import Workflow

if TYPE_CHECKING:
    from mcflow.study.invert.fitted_suns import FittedSuns

#: A window must hold these radii for its erf to be the tachocline.
TACHOCLINE = (0.68, 0.73)
#: The true widths of a calibration, for the default window; they scale with its span.
WIDTHS = (0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.075, 0.09, 0.11, 0.14, 0.18, 0.24)
DEFAULT_SPAN = 0.4

#: The parameters that the simulations take from the fit.
FITTED = tuple(name for name in PARAMETERS if name != "width")


def true_widths(workflow: Workflow) -> list[float]:
    """The widths that a calibration simulates."""
    stretch = (workflow.fit.window[1] - workflow.fit.window[0]) / DEFAULT_SPAN
    return workflow.calibration.widths or [float(f"{width * stretch:.6g}") for width in WIDTHS]


def can_use_2d(workflow: Workflow, inputs: Inputs) -> bool:
    """Whether a Sun can be fitted to every data set, and the erf is fitted to its tachocline."""
    low, high = workflow.fit.window
    return (
        inputs.sun is not None
        and low < TACHOCLINE[0] < TACHOCLINE[1] < high
        and not any(why_no_tachocline(inputs.sun[0], epoch) for epoch in inputs.epochs)
    )


def stored_kind(store: Path) -> str | None:
    """The kind of the calibration that an inversion has begun, which it keeps. None if it has begun none."""
    recover(store / CALIBRATION)
    return calibration_kind(read_attributes(store / CALIBRATION)) if (store / CALIBRATION).exists() else None


def layouts(inversion: Inversion) -> list[Layout]:
    """The shapes of the two cubes, which are known before the data are inverted."""
    return [each.layout for each in _simulations(inversion, xr.Dataset(), None).values()]


def calibration_studies(inversion: Inversion, results: xr.Dataset, kind: str) -> dict[str, Study]:
    """Two studies, by their folders in the store: the tachocline at many widths, and the profile as found."""
    found, suns = _sound_results(inversion, results), None
    if kind == IN_2D:
        from mcflow.study.invert.fitted_suns import FittedSuns  # numba, for this alone

        assert inversion.coefficients is not None
        workflow, scale = inversion.workflow, inversion.plan.reference.scale
        suns = FittedSuns(inversion.coefficients, true_widths(workflow), scale, workflow.seed)
    simulations = _simulations(inversion, found, suns)
    made = plans(*simulations.values(), coefficients=inversion.coefficients)
    as_found = {name: (found[f"{name}_fit"].dims, found[f"{name}_fit"].values) for name in FITTED}
    truths = [as_found if suns is None else _parameters(simulations[CALIBRATION], suns), as_found]
    studies = {
        name: each.study(plan, xr.Dataset(coords=true))
        for (name, each), plan, true in zip(simulations.items(), made, truths, strict=True)
    }
    studies[CALIBRATION].blueprint.frame.attrs["calibration"] = kind
    return studies


def _simulations(inversion: Inversion, found: xr.Dataset, suns: FittedSuns | None) -> dict[str, Simulation]:
    workflow, inputs, widths = inversion.workflow, inversion.inputs, true_widths(inversion.workflow)

    def value(name: str, cell: Cell) -> np.ndarray:
        return found.variables[name].values[position(cell, map(str, found.status.dims))]

    def table(cell: Cell) -> TableProfile:
        return TableProfile(inputs.forward.radius, value("omega", cell))

    def at_a_width(cell: Cell) -> Truth:
        if suns is not None:
            return suns.sun(cell.get("epoch", 0), cell["width"])
        fit = {name: float(value(f"{name}_fit", cell)) for name in FITTED}
        erf = ErfProfile(**fit, width=widths[cell["width"]], slope=workflow.fit.true_slope)
        return SplicedProfile(erf, table(cell), workflow.fit.window)

    @lru_cache(maxsize=1)
    def mapped(epoch: int) -> Sun:
        assert inversion.coefficients is not None
        omega = found.omega_map.isel(epoch=epoch, missing_dims="ignore").values.T
        rotation = TableRotation(inputs.forward.radius, found.map_latitude.values, omega)
        return Sun(rotation, inversion.coefficients.kernels.predict(rotation))

    def as_found(cell: Cell) -> Truth:
        """One profile cannot stand for the Sun that a method in two dimensions has seen."""
        if "omega_map" in found:
            return mapped(cell.get("epoch", 0))
        return suns.sun(cell.get("epoch", 0), None) if suns and workflow.has_2d_method else table(cell)

    return {
        CALIBRATION: Simulation(workflow, inputs, truth_axes({"width": widths}), at_a_width, profiles=False),
        BAND: Simulation(workflow, inputs, [], as_found, profiles=True),
    }


def _parameters(simulation: Simulation, suns: FittedSuns) -> dict[str, Any]:
    """Each Sun's centre at each latitude. Its rates are those of the erf that fits its profile there."""
    layout, radius, fit = simulation.layout, simulation.inputs.forward.radius, simulation.workflow.fit
    fitter, mu = ErfFitter(radius, fit.window, fit.slope), sine(layout.labels["latitude"])

    def at_latitudes(cell: Cell) -> list[Floats]:
        rotation = suns.rotation(cell.get("epoch", 0), cell["width"])
        with alone():
            best = fitter(np.ascontiguousarray(rotation(radius, mu).T))
        found = [rotation.layer.centre(mu)[0] if name == "r_c" else getattr(best, name) for name in FITTED]
        return [*found, suns.centre_error(cell.get("epoch", 0), mu)]

    table = tabulate(layout, ("epoch", "width"), at_latitudes, "parameter", "latitude").transpose(
        ..., "width"
    )
    table = table if "latitude" in layout.sizes else table.isel(latitude=0)
    return {name: table.isel(parameter=i) for i, name in enumerate([*FITTED, "r_c_doubt"])}


def _sound_results(inversion: Inversion, results: xr.Dataset) -> xr.Dataset:
    """The reference inversions, with the method's fallback for any that failed: its profile is mere noise."""
    names = ["status", "omega", *(f"{name}_fit" for name in FITTED)]
    found, plan = at_reference(results), inversion.plan
    names += ["omega_map"] if "omega_map" in found and found.omega_map.notnull().all() else []
    found = found[names].copy(deep=True)
    reference, dims = plan.reference, [str(dim) for dim in found.status.dims]
    safe = {**reference.choice, **plan.context.methods[reference.method].fallback}
    for index in np.argwhere(found.status.values & FAILED.value):
        key = position(dict(zip(dims, index.tolist(), strict=True)), CASE_AXES)
        solved = DataSet(plan.context, key, plan.context.in_2d).solve(reference.method, reference.scale, safe)
        for name in names:
            cell = {dim: i for dim, i in zip(dims, index, strict=True) if dim in found[name].dims}
            found.variables[name][cell] = solved[name][0]
    return found
