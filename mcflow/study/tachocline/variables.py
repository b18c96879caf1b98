"""What the fit of the tachocline stores: the name, meaning, units and dimensions of each variable."""

from dataclasses import replace

import numpy as np

from mcflow.common.variables import STATUS, Variable
from mcflow.inversion.erf_fit.results import parameter_variable
from mcflow.inversion.tachocline.shapes import NULL_SHAPES
from mcflow.inversion.tachocline.steps import NARROWEST

#: The likelihood is given at these widths, in R☉.
TRIAL_WIDTHS = np.r_[NARROWEST, 0.005:0.1:0.005, 0.1:0.2:0.01, 0.2:0.301:0.02].round(3)
#: The layer is drawn at these latitudes, in degrees.
OUTLINE_LATITUDES = np.arange(0.0, 91, 5)
#: The errors are measured in these bands of degree. All but the last end at the numbers given.
DEGREE_BANDS = ("1–10", "11–30", "31–60", "61–120", "over 120")
DEGREE_BAND_ENDS = (10, 30, 60, 120)
#: These quantities are tested for a change between epochs. The centre and the jump are those at the equator.
TESTED = ("width", "r_c", "prolateness", "jump")
#: A linear trend in them is sought against each of these.
TRENDS_AGAINST = ("time", "activity")
#: The noise that the analyst's choices share is drawn from so many independent sources.
SHARED_SOURCES = 384
#: Reduced data are padded to a fixed number of components, and the padding has this ``step_order``.
PADDING_ORDER = -1

#: The labels of the dimensions that are the same in every store.
COORDINATES = {
    Variable("trial_width", "width that is held while the other parameters are fitted", "{r}"): TRIAL_WIDTHS,
    Variable("outline_latitude", "latitude at which the layer is drawn", "degree"): OUTLINE_LATITUDES,
    Variable("tested_shape", "shape that is tested against a plainer one"): np.array(
        list(NULL_SHAPES), object
    ),
    Variable("degree_band", "range of degrees in which the errors are measured"): np.array(
        DEGREE_BANDS, object
    ),
    Variable("lag", "difference in j between two coefficients a_j of a mode"): np.array([2, 4]),
}


def by_choice(name: str) -> str:
    """Return the name under which a variable is stored for every variant of the analysis.

    For "width_fit" it is "width_by_choice".
    """
    return f"{name.removesuffix('_fit')}_by_choice"


def _for_each_choice(variable: Variable) -> Variable:
    """Declare NAME_by_choice, which holds a ``variable``'s value under each variant of the analysis.

    The variants, such as fewer modes or another shape, lie along a new first dimension, "choice".
    """
    return replace(
        variable,
        name=by_choice(variable.name),
        meaning=f"{variable.meaning}, when one choice is changed",
        dims=("choice", *variable.dims),
    )


# The fits of the observed data, as a user reads them.

WIDTH = parameter_variable("width", "{}_fit", "fitted {}")
CENTRE = parameter_variable("r_c", "{}_fit", "fitted {}", dims=("latitude",))
PROLATENESS = parameter_variable("prolateness", "{}_fit", "fitted {}")
LAYER_CHI2 = Variable("layer_chi2", "chi2 of the fitted layer against the reduced data")
SHAPE_GAIN = Variable(
    "shape_gain", "fall in chi2 when the tested shape replaces the plainer one", dims=("tested_shape",)
)
_PER_DATUM = ("mode", "coefficient")

#: Every data set has these: each epoch, each group, and all the epochs together.
FITTED = (
    WIDTH,
    CENTRE,
    parameter_variable("jump", "{}_fit", "fitted {}", dims=("latitude",)),
    PROLATENESS,
    Variable("bulge_fit", "fitted rise of the centre at 45 degrees above a parabola in sin(latitude)", "{r}"),
    Variable("outline_r_c", "fitted centre of the transition", "{r}", ("outline_latitude",)),
    Variable("outline_jump", "fitted jump in rate across the transition", "{f}", ("outline_latitude",)),
    Variable("outline_width", "fitted width of the transition", "{r}", ("outline_latitude",)),
    Variable("width_delta_chi2", "rise in chi2 when the width is held at trial_width", dims=("trial_width",)),
    LAYER_CHI2,
    Variable(
        "residual", "datum minus prediction, in units of the stated error", dims=_PER_DATUM, dtype="<f4"
    ),
    Variable("reduced_chi2", "chi2 per degree of freedom of an unregularized fit, with the stated errors"),
    Variable("error_scale", "factor on the stated errors: the root of reduced_chi2, but at least 1"),
    Variable("modes_used", "number of modes fitted", dtype="<i8"),
    Variable("values_used", "number of a-coefficients fitted", dtype="<i8"),
    Variable("values_clipped", "number of a-coefficients left out as outliers", dtype="<i8"),
)

#: These are compared between the analyst's choices, in the data and in simulations.
BY_CHOICE = (
    _for_each_choice(WIDTH),
    _for_each_choice(CENTRE),
    _for_each_choice(PROLATENESS),
    _for_each_choice(LAYER_CHI2),
    _for_each_choice(replace(STATUS, meaning="reasons for doubt")),
)

#: Only the answer has these. Of several data sets, the answer is the joint fit.
ANSWER_ONLY = (
    SHAPE_GAIN,
    *BY_CHOICE,
    Variable(
        "stated_error", "stated error of the datum, or of its mean over epochs", "{f}", _PER_DATUM, "<f4"
    ),
    Variable("systematic_fit", "most likely systematic error of the datum", "{f}", _PER_DATUM, "<f4"),
)

#: These are measured if there are enough epochs.
MEASURED_ERRORS = (
    Variable(
        "error_variance",
        "variance of the data between consecutive epochs, relative to the stated variance",
        dims=("degree_band",),
    ),
    Variable(
        "error_variance_of_mean",
        "variance of the residuals' mean over the epochs, relative to the stated variance",
        dims=("degree_band",),
    ),
    Variable(
        "error_correlation",
        "measured correlation between the errors of a mode's a_j and a_(j+lag)",
        dims=("degree_band", "lag"),
    ),
)

# What a calibration needs of those fits.

REDUCED_DATA = Variable(
    "reduced_data",
    "data with the background integrated out, in units of their errors",
    dims=("component",),
)
STEP_ORDER = Variable(
    "step_order",
    "s of the coefficient a_(2s+1) that each component of the reduced data comes from (-1 for padding)",
    dims=("component",),
    dtype="<i8",
)
STEP_KERNEL = Variable(
    "step_kernel",
    "response of each component of the reduced data to the layer's Omega_s at each grid point",
    "1/{f}",
    ("component", "point"),
)
NOISE_ROOT = Variable(
    "noise_root", "square root of the covariance of the reduced data", dims=("component", "source")
)
REPEAT_ROOT = Variable(
    "repeat_root",
    "square root of the covariance of the reduced data between epochs, which share their background",
    dims=("component", "source"),
)
REDUCED = (REDUCED_DATA, STEP_ORDER, STEP_KERNEL, NOISE_ROOT, REPEAT_ROOT)

#: The answer's reduced data under each choice, with one root for the noise of them all.
REDUCED_BY_CHOICE = (
    _for_each_choice(REDUCED_DATA),
    _for_each_choice(STEP_ORDER),
    _for_each_choice(STEP_KERNEL),
    _for_each_choice(replace(NOISE_ROOT, dims=("component", "shared_source"), dtype="<f4")),
)
BACKGROUND = Variable(
    "background_fit",
    "most likely background Omega_s at each grid point, followed by the amplitudes of the systematic error",
    "{f}",
    ("coefficient", "point"),
)

# The simulations.

#: What the simulations at each true width give.
WIDTH_SIMULATIONS = (
    WIDTH,
    Variable("delta_chi2", "rise in chi2 when the width is held at the true one"),
    Variable(
        "centre_miss",
        "fitted minus true parameters of the centre: at the equator, at 60 degrees, and the bulge",
        "{r}",
        ("term",),
    ),
    Variable("jump_miss", "fitted minus true terms of the jump's expansion in latitude", "{f}", ("term",)),
    LAYER_CHI2,
    STATUS,
)
#: What is tested for a change: in simulations of an epoch, and in its data, repeated beside each.
CONSTANCY_SIMULATIONS = (
    Variable(
        "simulated", "tested quantity in a simulated epoch; for the width, its square", dims=("tested",)
    ),
    Variable(
        "observed", "tested quantity in the observed epoch; for the width, its square", dims=("tested",)
    ),
    STATUS,
)

# The results at the top of the store.

_ERROR = "68.3% error of the fitted {}, with the background's uncertainty included"
_TESTED_UNITS = "{r}, {r}^2 or {f}"
_SHIFT_P = "p-value of the shift in the {} under this choice, corrected for the number of choices"

#: What the calibration adds.
CALIBRATED = (
    *(parameter_variable(name, "{}_error", _ERROR) for name in ("r_c", "jump", "prolateness")),
    Variable("bulge_error", _ERROR.format("bulge of the centre"), "{r}"),
    Variable("outline_r_c_error", _ERROR.format("centre of the transition"), "{r}"),
    Variable("shape_p", "p-value of shape_gain, if the plainer shape is true"),
    Variable("width_move_p", _SHIFT_P.format("width")),
    Variable("r_c_move_p", _SHIFT_P.format("centre")),
    Variable(
        "misfit_p",
        "p-value of layer_chi2 (first choice) or of its fall with another shape, corrected for their number",
    ),
    Variable(
        "change",
        "linear change of the tested quantity (the width is squared) over the range of time or activity",
        _TESTED_UNITS,
    ),
    Variable("change_error", "68.3% error of the linear change of the tested quantity", _TESTED_UNITS),
    Variable("change_p", "p-value of the linear change, if the tested quantity is constant"),
    Variable(
        "change_detectable",
        "linear change that the verdict over all the tests would find four times in five",
        _TESTED_UNITS,
    ),
    Variable("fit_p", "p-value of layer_chi2: the share of the simulations with one at least as large"),
)
#: The labels of the data sets, and what else needs no fit.
IN_THE_FRAME = (
    Variable("data_set", "data that are fitted: an epoch, a group of epochs, or all of them together"),
    Variable("group", "consecutive epochs that are fitted together"),
    Variable("epoch_group", "group that the epoch is in"),
    Variable("against", "variable against which a linear change is fitted: time or activity"),
    Variable("frequency_shift", "mean shift of the modes' frequencies, an index of activity", "µHz"),
    Variable("coefficient", "j of the coefficient a_j"),
    Variable("convection_base", "radius of the base of the model's convection zone", "{r}"),
)
DECLARED = (*COORDINATES, *FITTED, *ANSWER_ONLY, *MEASURED_ERRORS, *CALIBRATED, *IN_THE_FRAME)
