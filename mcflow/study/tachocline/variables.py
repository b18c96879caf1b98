"""What the fit of the tachocline stores."""

from dataclasses import replace

import numpy as np

from mcflow.common.variables import STATUS, Variable
from mcflow.inversion.erf_fit.results import of_parameter
from mcflow.inversion.tachocline.shapes import PLAINER
from mcflow.inversion.tachocline.steps import NARROWEST

#: The likelihood is given at these widths, and the layer is drawn at these latitudes.
TRIAL_WIDTHS = np.r_[NARROWEST, 0.005:0.1:0.005, 0.1:0.2:0.01, 0.2:0.301:0.02].round(3)
OUTLINE = np.arange(0.0, 91, 5)
#: The errors are measured in these bands of degree, which end at the numbers given.
BAND_ENDS = (10, 30, 60, 120)
BANDS = ("1–10", "11–30", "31–60", "61–120", "over 120")
#: The constancy of these is tested: the width, and at the equator the centre and the jump.
TESTED = ("width", "r_c", "prolateness", "jump")

#: A change in them is sought against these.
AGAINST = ("time", "activity")
#: The noise that the analyst's choices share is drawn from so many independent sources.
SOURCES = 384

#: The labels of the dimensions that are the same in every store.
COORDINATES = {
    Variable("trial_width", "width at which the other parameters are fitted", "{r}"): TRIAL_WIDTHS,
    Variable("outline_latitude", "latitude", "degree"): OUTLINE,
    Variable("tested_shape", "shape that is tested against the plain one"): np.array(list(PLAINER), object),
    Variable("degree_band", "degrees of the modes"): np.array(BANDS, object),
    Variable("lag", "steps in j between two coefficients of a mode"): np.array([2, 4]),
}

WIDTH = of_parameter("width", "{}_fit", "fitted {}")
CENTRE = of_parameter("r_c", "{}_fit", "fitted {}", dims=("latitude",))
PROLATENESS = of_parameter("prolateness", "{}_fit", "fitted {}")
LAYER_CHI2 = Variable("layer_chi2", "chi2 of the data that tell of the layer")
SHAPE_GAIN = Variable("shape_gain", "fall in chi2 from the plain shape", dims=("tested_shape",))

#: What a user reads of each data set.
FITTED = (
    WIDTH,
    CENTRE,
    of_parameter("jump", "{}_fit", "fitted {}", dims=("latitude",)),
    PROLATENESS,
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


def by_choice(name: str) -> str:
    """What a variable is called when it is listed for each of the analyst's choices."""
    return f"{name.removesuffix('_fit')}_by_choice"


def _for_each_choice(each: Variable) -> Variable:
    meaning = f"{each.meaning} when one choice is changed"
    return replace(each, name=by_choice(each.name), meaning=meaning, dims=("choice", *each.dims))


#: What is compared between the choices, in the data and in simulations.
COMPARED = tuple(
    map(
        _for_each_choice,
        (WIDTH, CENTRE, PROLATENESS, LAYER_CHI2, replace(STATUS, meaning="reasons for doubt")),
    )
)
#: Of several data sets, the joint fit alone has these.
OF_THE_ANSWER = (
    SHAPE_GAIN,
    *COMPARED,
    Variable(
        "stated_error",
        "stated error of the datum, or of the epochs' mean",
        "{f}",
        ("mode", "coefficient"),
        "<f4",
    ),
    Variable(
        "systematic_fit", "most likely systematic error of the datum", "{f}", ("mode", "coefficient"), "<f4"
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

#: The same of the answer under each choice, with one root for all their noise.
REDUCED_BY_CHOICE = (
    *map(_for_each_choice, REDUCED[:3]),
    _for_each_choice(replace(REDUCED[3], dims=("component", "shared_source"), dtype="<f4")),
)
BACKGROUND = Variable(
    "background_fit", "most likely background and systematic error", "{f}", ("coefficient", "point")
)

#: What is tested for a change: in simulations of an epoch, and in its data, repeated beside each.
TESTS = (
    Variable("simulated", "tested quantity; for the width, its square", dims=("tested",)),
    Variable("observed", "the same in the data", dims=("tested",)),
    STATUS,
)
#: What the simulations at each true width give.
MISSES = (
    WIDTH,
    Variable("delta_chi2", "rise of chi2 when the width is held at the true one"),
    Variable("centre_miss", "fitted less true parameter of the centre", "{r}", ("term",)),
    Variable("jump_miss", "fitted less true term of the jump", "{f}", ("term",)),
    LAYER_CHI2,
    STATUS,
)

_ERROR = "68.3% error of the fitted {}, the background's share included"
_OWN = "{r}, {r}^2 or {f}"
#: What the calibration adds.
CALIBRATED = (
    *(of_parameter(name, "{}_error", _ERROR) for name in ("r_c", "jump", "prolateness")),
    Variable("bulge_error", _ERROR.format("bulge"), "{r}"),
    Variable("outline_r_c_error", _ERROR.format("centre"), "{r}"),
    Variable("shape_p", "chance of so large a shape_gain if the plain shape is true"),
    *(
        Variable(f"{name}_move_p", f"chance that any choice moves the answer as far as this one moves {name}")
        for name in ("width", "r_c")
    ),
    Variable(
        "misfit_p", "chance of any misfit as large as the layer's own, or as the one that this shape mends"
    ),
    Variable("change", "change of the tested quantity over the range; for the width, of its square", _OWN),
    Variable("change_error", "68.3% error of that change", _OWN),
    Variable("change_p", "chance of so large a change if there is none"),
    Variable("change_detectable", "change that would give change_p under 0.05 four times in five", _OWN),
    Variable("fit_p", "share of the simulations with a layer_chi2 as large"),
)
OTHERS = (
    Variable("data_set", "an epoch, a group of them, or all together"),
    Variable("group", "consecutive epochs that are fitted together"),
    Variable("epoch_group", "group that the epoch is in"),
    Variable("against", "what a change is sought against"),
    Variable("frequency_shift", "mean shift of the modes' frequencies, an index of activity", "µHz"),
    Variable("coefficient", "j of the coefficient a_j"),
    Variable("convection_base", "base of the model's convection zone", "{r}"),
)
DECLARED = (*COORDINATES, *FITTED, *OF_THE_ANSWER, *SCATTER, *CALIBRATED, *OTHERS)
