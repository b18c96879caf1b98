"""What the fit of the tachocline stores."""

from dataclasses import replace

import numpy as np

from mcflow.common.variables import STATUS, Variable
from mcflow.inversion.erf_fit.results import of_parameter
from mcflow.inversion.tachocline.shapes import PLAINER
from mcflow.inversion.tachocline.steps import NARROWEST

#: The likelihood is given at these widths, and the layer is drawn at these latitudes.
TRIAL_WIDTHS = np.r_[NARROWEST, 0.005:0.1:0.005, 0.1:0.201:0.01].round(3)
OUTLINE = np.arange(0.0, 91, 5)
#: The errors are measured in these bands of degree, which end at the numbers given.
BAND_ENDS = (10, 30, 60, 120)
BANDS = ("1–10", "11–30", "31–60", "61–120", "over 120")
#: The constancy of these is tested: the width, and at the equator the centre and the jump.
TESTED = ("width", "r_c", "prolateness", "jump")

#: The labels of the dimensions that are the same in every store.
COORDINATES = {
    Variable("trial_width", "width at which the other parameters are fitted", "{r}"): TRIAL_WIDTHS,
    Variable("outline_latitude", "latitude", "degree"): OUTLINE,
    Variable("tested_shape", "shape that is tested against the plain one"): np.array(list(PLAINER), object),
    Variable("degree_band", "degrees of the modes"): np.array(BANDS, object),
    Variable("lag", "steps in j between two coefficients of a mode"): np.array([2, 4]),
}

WIDTH = of_parameter("width", "{}_fit", "fitted {}")
LAYER_CHI2 = Variable("layer_chi2", "chi2 of the data that tell of the layer")
SHAPE_GAIN = Variable("shape_gain", "fall in chi2 from the plain shape", dims=("tested_shape",))

#: What a user reads of each data set.
FITTED = (
    WIDTH,
    *(of_parameter(name, "{}_fit", "fitted {}", dims=("latitude",)) for name in ("r_c", "jump")),
    of_parameter("prolateness", "{}_fit", "fitted {}"),
    Variable("bulge_fit", "fitted rise of the centre at 45 degrees over a parabola in sin(latitude)", "{r}"),
    Variable("outline_r_c", "fitted centre of the transition", "{r}", ("outline_latitude",)),
    Variable("outline_jump", "fitted jump in rate", "{f}", ("outline_latitude",)),
    Variable("outline_width", "fitted width of the transition", "{r}", ("outline_latitude",)),
    Variable("width_delta_chi2", "rise of chi2 when the width is held", dims=("trial_width",)),
    LAYER_CHI2,
    Variable(
        "residual", "datum less prediction, over its stated error", dims=("mode", "coefficient"), dtype="<f4"
    ),
    Variable(
        "reduced_chi2", "chi2 per degree of freedom of what no rotation explains, with the stated errors"
    ),
    Variable("error_scale", "factor on the stated errors, from reduced_chi2"),
    Variable("modes_used", "number of modes fitted", dtype="<i8"),
    Variable("values_used", "number of coefficients fitted", dtype="<i8"),
    Variable("values_clipped", "number of coefficients left out as outliers", dtype="<i8"),
)

#: Of several data sets, the joint fit alone has these.
OF_THE_ANSWER = (
    SHAPE_GAIN,
    of_parameter("width", "{}_by_choice", "fitted {} when one choice is changed", dims=("choice",)),
    of_parameter("r_c", "{}_by_choice", "fitted {} when one choice is changed", dims=("choice", "latitude")),
    of_parameter("prolateness", "{}_by_choice", "fitted {} when one choice is changed", dims=("choice",)),
    replace(
        STATUS,
        name="status_by_choice",
        meaning="reasons for doubt when one choice is changed",
        dims=("choice",),
    ),
)

#: And these, if there are enough epochs.
SCATTER = (
    Variable("error_variance", "variance between epochs over the stated one", dims=("degree_band",)),
    Variable(
        "error_variance_of_mean", "variance of the epochs' mean over the stated one", dims=("degree_band",)
    ),
    Variable("error_correlation", "correlation of a mode's coefficients", dims=("degree_band", "lag")),
)

#: All that a calibration needs of a data set. Components past the last have the order −1.
REDUCED = (
    Variable(
        "reduced_data",
        "the data with the background marginalised, in units of their errors",
        dims=("component",),
    ),
    Variable("step_order", "the s of each component", dims=("component",), dtype="<i8"),
    Variable("step_kernel", "what a step's Omega_s adds to each component", "1/{f}", ("component", "point")),
    Variable("noise_root", "root of the components' covariance", dims=("component", "source")),
    Variable(
        "repeat_root", "the same between epochs, which share their background", dims=("component", "source")
    ),
)

#: What the simulations give.
MISSES = (
    WIDTH,
    Variable("centre_miss", "fitted less true parameter of the centre", "{r}", ("term",)),
    Variable("jump_miss", "fitted less true term of the jump", "{f}", ("term",)),
    LAYER_CHI2,
    STATUS,
)

_ERROR = "68.3% error of the fitted {}, the background's share included"
#: What the calibration adds.
CALIBRATED = (
    *(of_parameter(name, "{}_error", _ERROR) for name in ("r_c", "jump", "prolateness")),
    Variable("bulge_error", _ERROR.format("bulge"), "{r}"),
    Variable("outline_r_c_error", _ERROR.format("centre"), "{r}"),
    Variable("shape_p", "chance of so large a shape_gain if the plain shape is true"),
    Variable("fit_p", "share of the simulations with a layer_chi2 as large"),
)
OTHERS = (
    Variable("data_set", "an epoch, or all of them together"),
    Variable("coefficient", "j of the coefficient a_j"),
    Variable("convection_base", "base of the model's convection zone", "{r}"),
)
DECLARED = (*COORDINATES, *FITTED, *OF_THE_ANSWER, *SCATTER, *CALIBRATED, *OTHERS)
