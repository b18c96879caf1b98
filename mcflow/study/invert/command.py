"""`mcflow invert`: from observed data to their inversion and its calibration."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from mcflow.analysis.calibration import calibrated
from mcflow.analysis.flags import SERIOUS, raised
from mcflow.analysis.selection import label
from mcflow.common.errors import McflowWarning
from mcflow.common.flags import ADVICE
from mcflow.store.opening import BAND, CALIBRATION, IN_1D, IN_2D, calibration_kind
from mcflow.study.descriptions import describe
from mcflow.study.inputs.coefficients import load_coefficients, require_latitudes
from mcflow.study.inputs.data_sets import Share
from mcflow.study.inputs.loading import Given, load_observed
from mcflow.study.invert import calibration
from mcflow.study.invert.inversion import MOST_CASES_IN_BLOCK, design_inversion
from mcflow.study.invert.systematics import with_sound_strategy
from mcflow.study.memory import of_methods
from mcflow.study.observed import Command
from mcflow.study.simulation.study import Study
from mcflow.workflow.schema import Workflow


class Invert(Command):
    """Every data set at every latitude with every method and setting."""

    preload, folder = "mcflow.study.invert.plan", ""

    def __init__(
        self, workflow: Workflow, data: Given, calibrate: bool, skip_bad: bool, share: Share
    ) -> None:
        inputs = load_observed(workflow, data, skip_bad, share=share, compare_epochs=True)
        self.kind = IN_2D if calibrate and calibration.can_use_2d(workflow, inputs) else IN_1D
        if workflow.has_2d_method:
            require_latitudes(workflow, inputs)
        in_2d = self.kind == IN_2D or workflow.has_2d_method
        coefficients = load_coefficients(workflow, inputs) if in_2d else None
        self.inversion = with_sound_strategy(design_inversion(workflow, inputs, coefficients))
        self.frame = self.inversion.blueprint.frame
        self.fits = (self.inversion.blueprint, self.inversion.plan)
        self.layouts, self.memory = calibration.layouts(self.inversion), of_methods(workflow, inputs)
        self.is_small = len(inputs.epochs) <= 1 and len(inputs.cases) <= MOST_CASES_IN_BLOCK

    def simulations(self, fits: xr.Dataset, store: Path) -> dict[str, Study]:
        return calibration.calibration_studies(
            self.inversion, self.results(fits, {}), calibration.stored_kind(store) or self.kind
        )

    def results(self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
        results = self.inversion.finished(fits)
        if cubes:
            results = calibrated(results, cubes[CALIBRATION], cubes[BAND])
            results.attrs["calibration"] = calibration_kind(cubes[CALIBRATION].attrs)
        return describe(results, self.inversion.workflow, self.inversion.inputs.units)

    def warn(self, results: xr.Dataset) -> None:
        """Once of each serious flag: where it was raised, and what to do."""
        status = results.status.compute()
        for flag in raised(status) & SERIOUS:
            places = np.argwhere(status.values & flag.value)
            where = label(status[tuple(places[0])], [str(name) for name in status.dims])
            others = f", and {len(places) - 1} more" if len(places) > 1 else ""
            place = f"{where}{others}: " if where else ""
            warnings.warn(place + ADVICE[flag], McflowWarning, stacklevel=4)
