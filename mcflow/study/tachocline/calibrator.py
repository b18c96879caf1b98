"""What each set of a tachocline's simulations says of its fits, and whether that is settled."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from mcflow.analysis.calibration import has_open_width_bound, width_mc_errors
from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.mc_error import widened, with_mc_errors
from mcflow.analysis.monte_carlo import monte_carlo_p_value
from mcflow.analysis.settling import count_for_precision, count_for_verdicts
from mcflow.analysis.tachocline.answer import answer_folder
from mcflow.analysis.tachocline.calibration import tachocline_errors
from mcflow.analysis.tachocline.changes import change_tests
from mcflow.analysis.tachocline.choices import choice_p_values
from mcflow.analysis.tachocline.verdicts import any_is_open, choice_tests, shape_tests, strongest_change_test
from mcflow.common.variables import STATUS
from mcflow.engine.resources import return_freed_memory
from mcflow.inversion.tachocline.background import FITTED_JUMPS
from mcflow.inversion.tachocline.shapes import centre_terms, unfitted_jump
from mcflow.inversion.two_d.angular import psi, sine
from mcflow.store.names import CALIBRATION, CHOICES, CONSTANCY, JOINT_CALIBRATION, SHAPE_TESTS
from mcflow.study.tachocline import variables
from mcflow.study.tachocline.epochs import trend_indices

#: The errors of a long series are computed for so many data sets at a time, to spare the driver's memory.
DATA_SETS_AT_ONCE = 48


class Calibrator:
    """Turns the simulations of a fitted tachocline into its errors and p-values.

    The simulations come as ``cubes``, by their folders in the store. They grow in rounds, so the figures are
    kept for each count of realizations.

    Attributes
    ----------
    per_data_set
        The fits along "data_set": all the epochs together if there are several, each epoch, and each group.
    answer_only
        What only the first of those has: the fits of other shapes, and under each variant of the analysis.
    """

    def __init__(self, frame: xr.Dataset, fits: xr.Dataset) -> None:
        """Load the tachocline's stored ``fits``, ready to give them errors and p-values from simulations.

        ``frame`` has the results' coordinates, such as the latitudes, and each epoch's index of solar
        activity.
        """
        self.fits = fits
        self.frame = frame

        fits = fits.assign_coords(
            {name: frame[name].values for name in ("latitude", "choice", "trial_width")}
        )
        self.per_data_set = fits[[variable.name for variable in (*variables.FITTED, STATUS)]].load()
        answer_names = [variable.name for variable in variables.ANSWER_ONLY]
        self.answer_only = fits[answer_names].isel(data_set=0, drop=True).load()
        self._figures: dict[tuple[str, int], xr.Dataset] = {}

    def figures(self, cubes: Mapping[str, xr.Dataset], folder: str) -> xr.Dataset:
        """Compute the tachocline's errors or p-values from one set of simulations, ``cubes[folder]``.

        The set decides which: the intervals and errors, or the tests of the shape, of the variants of the
        analysis, or of a change in time. They come with their Monte-Carlo errors, and are cached for each
        count of realizations.
        """
        compute = {
            CALIBRATION: self._errors,
            JOINT_CALIBRATION: self._errors,
            SHAPE_TESTS: self._shape_p_values,
            CHOICES: self._choice_p_values,
            CONSTANCY: self._change_tests,
        }
        key = (folder, cubes[folder].sizes["realization"])
        if key not in self._figures:
            self._figures[key] = compute[folder](cubes[folder]).drop_attrs()
            return_freed_memory()
        return self._figures[key]

    def next_counts(self, cubes: Mapping[str, xr.Dataset], precision: float) -> dict[str, int]:
        """Return the total of realizations that each set of simulations in ``cubes`` needs, by folder.

        The main fit's limits on the tachocline's width need a Monte-Carlo error within ``precision``, in R☉.
        More are wanted too if another seed could reverse a test's outcome. The limits of single epochs and of
        groups of epochs do not count. Returns {} if the main fit has a serious flag.
        """
        if int(self.per_data_set.status[0]) & SERIOUS:  # there is no answer
            return {}
        of_answer = answer_folder(cubes)
        errors = self.figures(cubes, of_answer)
        by_choice = self.figures(cubes, CHOICES)
        choice_names = ("width_move_p", "r_c_move_p", "misfit_p")

        is_open = {
            of_answer: has_open_width_bound(errors),
            SHAPE_TESTS: any_is_open(shape_tests(self.figures(cubes, SHAPE_TESTS))),
            CHOICES: any(any_is_open(choice_tests(by_choice, name)) for name in choice_names),
        }
        if CONSTANCY in cubes and self.figures(cubes, CONSTANCY).constancy_p.count():
            strongest, _ = strongest_change_test(self.figures(cubes, CONSTANCY))
            is_open[CONSTANCY] = any_is_open([strongest])

        counts = {folder: cube.sizes["realization"] for folder, cube in cubes.items()}
        wanted = {folder: count_for_verdicts(counts[folder], is_open[folder]) for folder in is_open}
        for_precision = count_for_precision(counts[of_answer], width_mc_errors(errors), precision)
        wanted[of_answer] = max(wanted[of_answer], for_precision)
        return wanted

    def _errors(self, calibration: xr.Dataset) -> xr.Dataset:
        """Compute the tachocline's width intervals, its other errors, and fit_p, the p-value of χ².

        ``calibration`` holds fits to data simulated at several true widths, and the result has the same data
        sets: single epochs, or several together. The error of the jump in rotation rate allows for the terms
        of its expansion in latitude that are not fitted.
        """
        fits = self.per_data_set.isel(data_set=slice(calibration.sizes["data_set"]))
        latitudes = fits.latitude.values
        weights = _parameter_weights(latitudes)

        parts = []
        for start in range(0, fits.sizes["data_set"], DATA_SETS_AT_ONCE):
            some = {"data_set": slice(start, start + DATA_SETS_AT_ONCE)}
            parts.append(tachocline_errors(fits.isel(some), calibration.isel(some).compute(), weights))
        errors = xr.concat(parts, "data_set", data_vars="minimal", coords="minimal", compat="override")
        return widened(errors, "jump_error", xr.DataArray(unfitted_jump(sine(latitudes)), dims="latitude"))

    def _shape_p_values(self, simulated: xr.Dataset) -> xr.Dataset:
        """Test whether a more general shape of tachocline lowers the observed χ² beyond chance.

        ``simulated`` has that fall in χ² for data made with the plainer shape. Returns the p-value shape_p
        for each tested shape, with its Monte-Carlo error.
        """

        def p_values_from(cube: xr.Dataset) -> xr.Dataset:
            """Return shape_p, the p-value of the fall in χ² that a more general tachocline shape gives.

            ``cube`` has the falls that occur by chance in simulations.
            """
            return xr.Dataset({"shape_p": monte_carlo_p_value(self.answer_only.shape_gain, cube.shape_gain)})

        return with_mc_errors(p_values_from, simulated[["shape_gain"]].compute())

    def _choice_p_values(self, simulated: xr.Dataset) -> xr.Dataset:
        """Test if each variant of the analysis changes the tachocline more than in ``simulated`` data.

        Returns p-values for each variant, such as fewer modes, with their Monte-Carlo errors: width_move_p
        and r_c_move_p for the shifts in width and centre, and misfit_p for χ².
        """
        return choice_p_values(self.answer_only, simulated.compute())

    def _change_tests(self, constancy: xr.Dataset) -> xr.Dataset:
        """Test whether the tachocline changes between epochs: at random, with time, or with activity.

        ``constancy`` has each epoch's measured values, and simulations of them with a constant tachocline.
        Epochs whose own fit failed are left out. Returns χ² about a constant, and the linear changes with
        their errors, each with a p-value.
        """
        constancy = constancy.compute().assign_coords(tested=np.array(variables.TESTED, object))
        observed = constancy.observed.isel(realization=0, drop=True)
        status = self.per_data_set.status.values[1 : 1 + self.frame.epoch.size]
        is_used = xr.DataArray((status & SERIOUS.value) == 0, dims="data_set")
        return change_tests(observed, constancy.simulated, is_used, trend_indices(self.frame))


def _parameter_weights(latitudes: np.ndarray) -> xr.Dataset:
    """Return the weights that turn the tachocline's fitted parameters into the quantities quoted.

    Each quantity is a weighted sum of three parameters along ``term``, which propagates their errors. "jump",
    the change of rotation rate at ``latitudes`` (degrees), sums its three terms in latitude. The others sum
    the central radius at 0° and at 60°, and the bulge, its rise at 45° above a parabola in sin(latitude).
    They are "r_c", the centre at ``latitudes``; "outline_r_c", the same at `OUTLINE_LATITUDES`;
    "prolateness", the centre at 60° less that at 0°; and "bulge".

    Each variable's attribute ``of`` names the simulated variable with the errors of its parameters.
    """
    mu = sine(latitudes)
    outline_mu = sine(variables.OUTLINE_LATITUDES)
    at_equator, at_60 = centre_terms(sine([0, 60])).T
    of_centre = {"of": "centre_miss"}
    of_jump = {"of": "jump_miss"}
    return xr.Dataset(
        {
            "r_c": (("term", "latitude"), centre_terms(mu), of_centre),
            "outline_r_c": (("term", "outline_latitude"), centre_terms(outline_mu), of_centre),
            "prolateness": ("term", at_60 - at_equator, of_centre),
            "bulge": ("term", [0, 0, 1], of_centre),
            "jump": (("term", "latitude"), psi(FITTED_JUMPS, mu), of_jump),
        }
    )
