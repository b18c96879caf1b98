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
from mcflow.study.simulation.planning import make_plans
from mcflow.study.simulation.study import Simulation, Study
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
    """The true widths of the tachocline, in R☉, that are simulated to find an inversion's errors.

    They are the user's, or else `WIDTHS`, scaled to the range of radii in which the erf is fitted.
    """
    if workflow.calibration.widths:
        return workflow.calibration.widths
    low, high = workflow.fit.window
    stretch = (high - low) / DEFAULT_SPAN
    return [float(f"{width * stretch:.6g}") for width in WIDTHS]  # rounded, since they become labels


def can_calibrate_in_2d(workflow: Workflow, inputs: Inputs) -> bool:
    """Whether an inversion's errors can come from simulating a rotation in radius and latitude.

    The data must be the Sun's, the erf must be fitted over radii that hold the tachocline, and every epoch
    needs a₃ for enough deep modes.
    """
    low, high = workflow.fit.window
    window_has_tachocline = low < TACHOCLINE_RANGE[0] and TACHOCLINE_RANGE[1] < high
    if inputs.sun is None or not window_has_tachocline:
        return False
    return not any(why_no_tachocline(inputs.sun.model, epoch) for epoch in inputs.epochs)


def stored_calibration_kind(store: Path) -> str | None:
    """Tell which kind of true rotation the simulations in an existing ``store`` of results use.

    Returns IN_1D for radial profiles, IN_2D for rotations in radius and latitude, or None if it has no
    simulations yet.
    """
    folder = store / CALIBRATION
    recover(folder)
    if not folder.exists():
        return None
    return calibration_kind(read_attributes(folder))


def calibration_layouts(inversion: ObservedInversion) -> list[Layout]:
    """List the dimensions and variables of the two sets of simulations for an inversion's errors.

    One simulates the tachocline at many true widths, and the other the inferred rotation itself. Their sizes
    are known before the data are inverted, so that disk space and memory can be checked first.
    """
    truths_without_fits = CalibrationTruths(inversion, xr.Dataset(), None)
    return [simulation.layout for simulation in truths_without_fits.simulations().values()]


def calibration_studies(inversion: ObservedInversion, results: xr.Dataset, kind: str) -> dict[str, Study]:
    """Prepare the two Monte-Carlo studies that give errors to an observed inversion's ``results``.

    One simulates the tachocline at many true widths, and the other the inferred rotation itself. They are
    returned by their folders in the store. ``kind`` is IN_2D to simulate rotations that are fitted in radius
    and latitude, or IN_1D to simulate radial profiles.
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
        """Keep the observed results from which the true rotations of simulations will be built.

        ``inversion`` has the data and the settings. ``fits`` has the inverted profiles and their erf
        parameters, for the one combination of settings whose errors are simulated. ``suns`` are rotations
        fitted in radius and latitude, or None to simulate radial profiles alone.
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
        """Describe the two sets of simulations that give an inversion's errors, by their folders on disk.

        One has a tachocline at each true width. The other has the inferred rotation itself as its truth.
        """
        width_axes = truth_axes({"width": self.widths})
        return {
            CALIBRATION: Simulation(
                self.workflow, self.inputs, width_axes, self.with_true_width, keeps_profiles=False
            ),
            BAND: Simulation(self.workflow, self.inputs, [], self.as_inferred, keeps_profiles=True),
        }

    def with_true_width(self, cell: Cell) -> TrueRotation:
        """Build a rotation like the observed one, but with a given width of the tachocline.

        ``cell`` holds the indices of the epoch, the latitude and the true width.
        """
        if self.suns is not None:
            return self.suns.sun(cell.get("epoch", 0), cell["width"])

        parameters = {name: float(self._fitted_value(f"{name}_fit", cell)) for name in FITTED_PARAMETERS}
        erf = ErfProfile(**parameters, width=self.widths[cell["width"]], slope=self.workflow.fit.true_slope)
        return SplicedProfile(erf, self._inferred_profile(cell), self.workflow.fit.window)

    def as_inferred(self, cell: Cell) -> TrueRotation:
        """Return the rotation that was inferred from the data, to serve as the truth of simulations.

        ``cell`` holds the indices of the epoch and the latitude. For a method in two dimensions the result is
        Ω(r, θ): its inverted map, or else a fitted model of the tachocline. Otherwise it is the inverted
        profile Ω(r).
        """
        # One profile cannot stand for the Sun that a method in two dimensions has seen.
        epoch = cell.get("epoch", 0)
        if "omega_map" in self.fits:
            return self._cached_map(epoch)
        if self.suns is not None and self.workflow.has_2d_method:
            return self.suns.sun(epoch, None)
        return self._inferred_profile(cell)

    def _fitted_value(self, name: str, cell: Cell) -> np.ndarray:
        """Look up the observed result ``name``, at the epoch and latitude whose indices ``cell`` holds."""
        case_dims = [str(dim) for dim in self.fits.status.dims]
        return self.fits.variables[name].values[position(cell, case_dims)]

    def _inferred_profile(self, cell: Cell) -> TableProfile:
        """The inverted profile Ω(r), at the epoch and latitude whose indices ``cell`` holds."""
        return TableProfile(self.inputs.forward.radius, self._fitted_value("omega", cell))

    def _inferred_map(self, epoch: int) -> SimulatedSun:
        """Return the rotation Ω(r, θ) inverted from one epoch, with the a-coefficients that it predicts.

        ``epoch`` is that epoch's index.
        """
        assert self.coefficients is not None
        omega = self.fits.omega_map.isel(epoch=epoch, missing_dims="ignore").values.T
        rotation = TableRotation(self.inputs.forward.radius, self.fits.map_latitude.values, omega)
        return SimulatedSun(rotation, self.coefficients.kernels.predict(rotation))


def _fit_suns(inversion: ObservedInversion) -> FittedSuns:
    """Fit rotations Ω(r, θ) with a tachocline to each observed epoch, as truths for simulations.

    Each epoch gets one fit for each true width that will be simulated, and one with a free width.
    """
    from mcflow.study.invert.fitted_suns import FittedSuns  # it imports numba, which only this needs

    assert inversion.coefficients is not None
    workflow = inversion.workflow
    scale = inversion.plan.reference.scale
    return FittedSuns(inversion.coefficients, true_widths(workflow), scale, workflow.seed)


def _usable_reference_fits(inversion: ObservedInversion, results: xr.Dataset) -> xr.Dataset:
    """Pick from an inversion's ``results`` the rotation that simulations of its errors will imitate.

    Returns a Dataset with the status flags, the profiles Ω(r), any maps Ω(r, θ), and the parameters of the
    erf step fitted to each profile, except its width. A setting with several values is taken at the one whose
    errors are simulated. The profile of a failed inversion is mere noise, so those data, which ``inversion``
    has, are inverted again with the method's safe settings.
    """
    fits = at_reference(results)
    names = ["status", "omega", *(f"{name}_fit" for name in FITTED_PARAMETERS)]

    # A method that makes no map leaves all of it NaN, so one point tells, and the maps can stay on the disk.
    if "omega_map" in fits and fits.omega_map.isel(map_latitude=0, radius=0).notnull().all():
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
