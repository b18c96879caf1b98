"""The simulations that calibrate an observed inversion, with its own modes and errors and a rotation like it.

There are two cubes, each in a folder of the store:

- CALIBRATION simulates the tachocline at many true widths, for the width's intervals and the other errors;
- BAND simulates the inferred rotation itself, for the band of errors on the profile.

A calibration of the kind IN_2D simulates Suns that are fitted to all the odd coefficients. One of the kind
IN_1D splices an erf into the inferred profile of each latitude.
"""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from mcflow.analysis.reference import at_reference
from mcflow.common.flags import FAILED
from mcflow.inversion.erf import PARAMETERS, ErfProfile
from mcflow.inversion.profiles import SplicedProfile, TableProfile
from mcflow.store.atomic import recover
from mcflow.store.layout import Cell, Layout, position
from mcflow.store.names import BAND, CALIBRATION, IN_2D
from mcflow.store.opening import calibration_kind, read_attributes
from mcflow.study.axes import CASE_AXES, truth_axes
from mcflow.study.inputs.coefficients import why_no_tachocline
from mcflow.study.inputs.records import Inputs
from mcflow.study.invert.case_solver import CaseSolver
from mcflow.study.invert.inversion import ObservedInversion
from mcflow.study.simulation.exact import SimulatedSun, TrueRotation
from mcflow.study.simulation.study import Simulation, Study, make_plans
from mcflow.sun.rotation import TableRotation
from mcflow.workflow.schema import Workflow

if TYPE_CHECKING:
    from mcflow.study.invert.fitted_suns import FittedSuns

#: The fit's window must hold this range of radii, in R☉, for its erf to be the tachocline.
TACHOCLINE_RANGE = (0.68, 0.73)
#: The true widths of a calibration, in R☉, for a window of the default span. They scale with the span.
WIDTHS = (0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.075, 0.09, 0.11, 0.14, 0.18, 0.24)
DEFAULT_SPAN = 0.4

#: The parameters of the erf that the simulations take from the fit to the observed data.
FITTED_PARAMETERS = tuple(name for name in PARAMETERS if name != "width")


def true_widths(workflow: Workflow) -> list[float]:
    """The widths that a calibration simulates: the user's, or else `WIDTHS` scaled to the fit's window."""
    if workflow.calibration.widths:
        return workflow.calibration.widths
    low, high = workflow.fit.window
    stretch = (high - low) / DEFAULT_SPAN
    return [float(f"{width * stretch:.6g}") for width in WIDTHS]  # rounded, since they become labels


def can_calibrate_in_2d(workflow: Workflow, inputs: Inputs) -> bool:
    """Whether the erf is fitted to the Sun's tachocline, and every epoch allows a fit in two dimensions."""
    low, high = workflow.fit.window
    window_has_tachocline = low < TACHOCLINE_RANGE[0] and TACHOCLINE_RANGE[1] < high
    if inputs.sun is None or not window_has_tachocline:
        return False
    return not any(why_no_tachocline(inputs.sun.model, epoch) for epoch in inputs.epochs)


def stored_calibration_kind(store: Path) -> str | None:
    """The kind of calibration that a store has begun, IN_1D or IN_2D, or None if it has begun none."""
    folder = store / CALIBRATION
    recover(folder)
    if not folder.exists():
        return None
    return calibration_kind(read_attributes(folder))


def calibration_layouts(inversion: ObservedInversion) -> list[Layout]:
    """The layouts of the calibration's two cubes, which are known before the data are inverted."""
    truths_without_fits = CalibrationTruths(inversion, xr.Dataset(), None)
    return [simulation.layout for simulation in truths_without_fits.simulations().values()]


def calibration_studies(inversion: ObservedInversion, results: xr.Dataset, kind: str) -> dict[str, Study]:
    """Prepare the two studies that calibrate an inversion's ``results``, by their folders in the store.

    ``kind`` is IN_2D to simulate Suns that are fitted in two dimensions, or IN_1D to simulate profiles.
    """
    fits = _usable_reference_fits(inversion, results)
    suns = _fit_suns(inversion) if kind == IN_2D else None

    simulations = CalibrationTruths(inversion, fits, suns).simulations()
    at_widths = simulations[CALIBRATION]
    as_inferred = simulations[BAND]
    widths_plan, band_plan = make_plans(at_widths, as_inferred, coefficients=inversion.coefficients)

    # Each cube records the true parameters that it simulates, as coordinates.
    fitted = {name: (fits[f"{name}_fit"].dims, fits[f"{name}_fit"].values) for name in FITTED_PARAMETERS}
    true_at_widths = fitted if suns is None else suns.true_parameters(at_widths, FITTED_PARAMETERS)

    widths_study = at_widths.to_study(widths_plan, xr.Dataset(coords=true_at_widths))
    widths_study.blueprint.frame.attrs["calibration"] = kind
    band_study = as_inferred.to_study(band_plan, xr.Dataset(coords=fitted))
    return {CALIBRATION: widths_study, BAND: band_study}


class CalibrationTruths:
    """The true rotations that a calibration simulates, built from the fits to the observed data."""

    def __init__(self, inversion: ObservedInversion, fits: xr.Dataset, suns: FittedSuns | None) -> None:
        """Keep what the true rotations are built from.

        ``fits`` has the inversions at the reference setting. ``suns`` are the Suns fitted in two dimensions,
        or None for a calibration in one.
        """
        self.workflow = inversion.workflow
        self.inputs = inversion.inputs
        self.coefficients = inversion.coefficients
        self.fits = fits
        self.suns = suns
        self.widths = true_widths(inversion.workflow)
        # All the latitudes of an epoch ask for the same map.
        self._cached_map = lru_cache(maxsize=1)(self._inferred_map)

    def simulations(self) -> dict[str, Simulation]:
        """The simulation at many true widths and that of the inferred rotation, by their cubes' folders."""
        width_axes = truth_axes({"width": self.widths})
        return {
            CALIBRATION: Simulation(
                self.workflow, self.inputs, width_axes, self.with_true_width, keeps_profiles=False
            ),
            BAND: Simulation(self.workflow, self.inputs, [], self.as_inferred, keeps_profiles=True),
        }

    def with_true_width(self, cell: Cell) -> TrueRotation:
        """A rotation like the observed one at a cell's epoch and latitude, but with the cell's true width."""
        if self.suns is not None:
            return self.suns.sun(cell.get("epoch", 0), cell["width"])

        parameters = {name: float(self._fitted_value(f"{name}_fit", cell)) for name in FITTED_PARAMETERS}
        erf = ErfProfile(**parameters, width=self.widths[cell["width"]], slope=self.workflow.fit.true_slope)
        return SplicedProfile(erf, self._inferred_profile(cell), self.workflow.fit.window)

    def as_inferred(self, cell: Cell) -> TrueRotation:
        """The rotation inferred for a cell's epoch and latitude: a map, a fitted Sun or a profile."""
        # One profile cannot stand for the Sun that a method in two dimensions has seen.
        epoch = cell.get("epoch", 0)
        if "omega_map" in self.fits:
            return self._cached_map(epoch)
        if self.suns is not None and self.workflow.has_2d_method:
            return self.suns.sun(epoch, None)
        return self._inferred_profile(cell)

    def _fitted_value(self, name: str, cell: Cell) -> np.ndarray:
        """The value of one variable of the observed fits, at a cell's epoch and latitude."""
        case_dims = [str(dim) for dim in self.fits.status.dims]
        return self.fits.variables[name].values[position(cell, case_dims)]

    def _inferred_profile(self, cell: Cell) -> TableProfile:
        """The rotation profile that was inferred at a cell's epoch and latitude."""
        return TableProfile(self.inputs.forward.radius, self._fitted_value("omega", cell))

    def _inferred_map(self, epoch: int) -> SimulatedSun:
        """The map that was inferred for an epoch, given by its index, with the coefficients that it gives."""
        assert self.coefficients is not None
        omega = self.fits.omega_map.isel(epoch=epoch, missing_dims="ignore").values.T
        rotation = TableRotation(self.inputs.forward.radius, self.fits.map_latitude.values, omega)
        return SimulatedSun(rotation, self.coefficients.kernels.predict(rotation))


def _fit_suns(inversion: ObservedInversion) -> FittedSuns:
    """Fit a Sun in two dimensions to each observed epoch, at each of the calibration's true widths."""
    from mcflow.study.invert.fitted_suns import FittedSuns  # it imports numba, which only this needs

    assert inversion.coefficients is not None
    workflow = inversion.workflow
    scale = inversion.plan.reference.scale
    return FittedSuns(inversion.coefficients, true_widths(workflow), scale, workflow.seed)


def _usable_reference_fits(inversion: ObservedInversion, results: xr.Dataset) -> xr.Dataset:
    """The profiles, erf parameters and any maps at the reference setting, for the simulations to start from.

    The profile of a failed inversion is mere noise, so that case is solved again with the method's fallback.
    """
    fits = at_reference(results)
    names = ["status", "omega", *(f"{name}_fit" for name in FITTED_PARAMETERS)]
    if "omega_map" in fits and fits.omega_map.notnull().all():
        names.append("omega_map")
    fits = fits[names].copy(deep=True)

    context = inversion.plan.context
    reference = inversion.plan.reference
    fallback_settings = {**reference.settings, **context.methods[reference.method].fallback}
    case_dims = [str(dim) for dim in fits.status.dims]

    for index in np.argwhere(fits.status.values & FAILED.value):
        cell = dict(zip(case_dims, index.tolist(), strict=True))
        case_solver = CaseSolver.for_case(context, position(cell, CASE_AXES), context.prepare_2d)
        solved = case_solver.solve(reference.method, reference.scale, fallback_settings)
        for name in names:
            place = {dim: i for dim, i in cell.items() if dim in fits[name].dims}
            fits.variables[name][place] = solved[name][0]
    return fits
