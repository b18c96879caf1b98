"""`mcflow invert`: from observed data to their inversion and its calibration."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from mcflow.analysis.calibration import next_calibration_count, width_mc_errors, with_calibrated_errors
from mcflow.analysis.flags import SERIOUS, raised_flags
from mcflow.analysis.selection import label
from mcflow.analysis.settling import unreached_precision
from mcflow.common.errors import Caution, McflowWarning
from mcflow.common.flags import ADVICE, Flag
from mcflow.store.names import BAND, CALIBRATION, IN_1D, IN_2D
from mcflow.store.opening import calibration_kind
from mcflow.study.command import Command
from mcflow.study.descriptions import describe
from mcflow.study.inputs.coefficients import load_coefficients, require_latitudes
from mcflow.study.inputs.data_sets import ShareReading
from mcflow.study.inputs.loading import DataSource, load_observed
from mcflow.study.inputs.model_verdict import (
    far_model_cautions,
    report_unusable_frequencies,
    with_model_doubt,
)
from mcflow.study.invert.calibration import (
    calibration_layouts,
    calibration_studies,
    can_calibrate_in_2d,
    stored_calibration_kind,
)
from mcflow.study.invert.choices import longest_sum
from mcflow.study.invert.inversion import MOST_CASES_IN_BLOCK, design_inversion
from mcflow.study.invert.systematics import replace_misled_reml
from mcflow.study.memory import memory_of_methods
from mcflow.study.moments import MOMENT_VARIABLES, MapMoments
from mcflow.study.simulation.study import Study
from mcflow.study.surface.command import Surface
from mcflow.workflow.schema import Workflow


class Invert(Command):
    """The command that inverts every data set, at every latitude, with every method and setting."""

    preload = "mcflow.study.invert.plan"
    folder = ""

    @classmethod
    def for_workflow(cls, workflow: Workflow) -> type[Command]:
        """Return this class, or `Surface` if the ``workflow`` asks for the near-surface shear layer."""
        return Surface if workflow.fit.layer == "surface" else cls

    def __init__(
        self, workflow: Workflow, data: DataSource, calibrate: bool, skip_bad: bool, share: ShareReading
    ) -> None:
        """Read and check the splittings in ``data``, and set up their inversions without running them.

        ``calibrate`` says whether errors will be simulated. ``skip_bad`` goes on without the files that fail
        a check, and ``share`` lets workers help to read.
        """
        self.workflow = workflow
        inputs = load_observed(workflow, data, skip_bad, share=share, compare_epochs=True)
        report_unusable_frequencies(workflow.model, inputs.origin)
        calibrates_in_2d = calibrate and can_calibrate_in_2d(workflow, inputs)
        self.calibration_kind = IN_2D if calibrates_in_2d else IN_1D

        if workflow.has_2d_method:
            require_latitudes(workflow, inputs)
        self.memory = memory_of_methods(workflow, inputs)  # while the tables still have all their columns
        coefficients = None
        if calibrates_in_2d or workflow.has_2d_method:
            coefficients = load_coefficients(workflow, inputs, keep=longest_sum(workflow))
        self.inversion = replace_misled_reml(design_inversion(workflow, inputs, coefficients))

        self.frame = self.inversion.blueprint.frame
        self.fits = (self.inversion.blueprint, self.inversion.plan)
        self.layouts = calibration_layouts(self.inversion)
        self.moments = MapMoments(workflow, inputs, coefficients, self.frame)
        self.is_small = len(inputs.epochs) <= 1 and len(inputs.cases) <= MOST_CASES_IN_BLOCK

    def simulations(self, fits: xr.Dataset, store: Path) -> dict[str, Study]:
        """Prepare the Monte-Carlo studies that give errors to the ``fits`` of the observed data.

        They are returned by their folders in the ``store``. If that has simulations already, they go on with
        the same kind of true rotation: radial profiles, or rotations in radius and latitude.
        """
        results = self.results(fits, {})
        kind = stored_calibration_kind(store) or self.calibration_kind
        return calibration_studies(self.inversion, results, kind)

    def next_counts(
        self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset], precision: float
    ) -> dict[str, int]:
        """Return {folder: realizations in all} that the simulations at several true widths need next.

        They grow until the Monte-Carlo error of the limits on the tachocline's width is ``precision``, in R☉.
        ``fits`` are the observed inversions, and ``cubes`` their simulations so far, by folder.
        """
        inversion = self.inversion.tidy_fits(fits)
        return {CALIBRATION: next_calibration_count(inversion, cubes[CALIBRATION], precision)}

    def results(self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
        """Assemble what the user sees from the inverted ``fits``.

        ``cubes`` are the finished simulations by folder, or empty. With them come the intervals and errors.
        """
        results = self.inversion.tidy_fits(fits)
        if cubes:
            results = with_calibrated_errors(results, cubes[CALIBRATION], cubes[BAND])
            results.attrs["calibration"] = calibration_kind(cubes[CALIBRATION].attrs)

        results = self.moments.added_to(results, cubes.get(BAND))
        results = with_model_doubt(results)
        cautions = far_model_cautions(results, results.get("r_c_error"))
        if cubes:
            mc_errors = width_mc_errors(results)
            cautions += unreached_precision(mc_errors, self.workflow.precision, "the limits on the width")
        if cautions:
            results.attrs["cautions"] = "\n".join(cautions)
        return describe(results, self.inversion.workflow, self.inversion.inputs.units, MOMENT_VARIABLES)

    def warn(self, results: xr.Dataset) -> None:
        """Warn of each doubt about ``results``, such as a solar model far from the observed frequencies.

        Each serious status flag, such as that of a failed inversion, also gets one warning: where it was
        raised, and what to do.
        """
        for caution in results.attrs.get("cautions", "").splitlines():
            warnings.warn(caution, Caution, stacklevel=4)

        status = results.status.compute()
        for flag in raised_flags(status) & SERIOUS:
            warnings.warn(_flag_warning(status, flag), McflowWarning, stacklevel=5)  # at the user's call


def _flag_warning(status: xr.DataArray, flag: Flag) -> str:
    """Word the warning for a ``flag``: the first result that has it, how many more do, and advice.

    ``status`` has the bits of the flags for every inversion.
    """
    flagged_cells = np.argwhere(status.values & flag.value)
    place = label(status[tuple(flagged_cells[0])], [str(dim) for dim in status.dims])
    if not place:  # the store has a single result
        return ADVICE[flag]
    if len(flagged_cells) > 1:
        place += f", and {len(flagged_cells) - 1} more"
    return f"{place}: {ADVICE[flag]}"
