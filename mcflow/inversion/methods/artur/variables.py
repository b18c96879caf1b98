"""What ARTUR returns: for any data set, for an observed one, and for a cell of a cube."""

from dataclasses import replace

import numpy as np

from mcflow.common.variables import Variable
from mcflow.inversion.erf import PARAMETERS
from mcflow.inversion.erf_fit.results import CHI2, FIT_VARIABLES, parameter_variable

#: The steps of an observed inversion that are kept: each of the first hundred, and then ever fewer.
KEPT_STEPS = np.unique(np.r_[1:100, np.geomspace(100, 10_000, 60).round()]).astype(int)

#: The settings that act only after Tikhonov's solution, which therefore does not depend on them.
SETTINGS_AFTER_TIKHONOV = ("penalty", "solver", "delta")

LAMBDA_UNITS = "{r}^0.5/{f}"

LAMBDA = Variable(
    "lambda_value", "regularization parameter, the paper's lambda-bar", LAMBDA_UNITS, exact=True
)
ITERATIONS = Variable(
    "iterations", "number of steps of the solver, with Tikhonov's solution as the first", dtype="<i4"
)
KERNEL_RADIUS = Variable("x", "radius at which an averaging kernel is given", "{r}")

_FITTED_TO_TIKHONOV = "{}, fitted to Tikhonov's profile"
_DECONVOLVED_WIDTH = Variable(
    "tikhonov_width_deconvolved",
    "width fitted to Tikhonov's profile, less the inversion's own blur in quadrature (local deconvolution)",
    "{r}",
)
_TIKHONOV_PROFILE = Variable(
    "tikhonov_omega", "profile inferred by Tikhonov's linear regularization", "{f}", ("radius",)
)
_TIKHONOV_ERROR = Variable("tikhonov_sigma", "formal error of Tikhonov's profile", "{f}", ("radius",))
_AVERAGING_KERNEL = Variable("averaging_kernel", "averaging kernel of Tikhonov's profile", "1/{r}", ("x",))


def _independent_of(settings: tuple[str, ...], *variables: Variable) -> tuple[Variable, ...]:
    """Copy declarations of output variables, marked as not depending on the named ``settings``.

    They are then stored without those settings' dimensions.
    """
    return tuple(replace(variable, without=settings) for variable in variables)


def _for_each_parameter(
    name_pattern: str, meaning_pattern: str, dims: tuple[str, ...] = ()
) -> list[Variable]:
    """Declare an output variable with the dimensions ``dims`` for each of the erf's five parameters.

    Each parameter's name and description fill the {} of the two patterns, such as "{}_fit" and "fitted {}".
    """
    return [parameter_variable(name, name_pattern, meaning_pattern, dims=dims) for name in PARAMETERS]


#: For any data set.
VARIABLES = (
    *FIT_VARIABLES,
    LAMBDA,
    CHI2,
    ITERATIONS,
    *_independent_of(
        ("delta",),
        parameter_variable("width", "tikhonov_{}_fit", _FITTED_TO_TIKHONOV),
        _DECONVOLVED_WIDTH,
        _TIKHONOV_PROFILE,
    ),
)

#: For a cell of a cube, from theory.
PREDICTIONS = _independent_of(
    SETTINGS_AFTER_TIKHONOV,
    Variable(
        "lambda_typical", "lambda-bar that is chosen for data with the expected noise power", LAMBDA_UNITS
    ),
    _TIKHONOV_ERROR,
    _AVERAGING_KERNEL,
)

_LAMBDA_DIAGNOSTICS = _independent_of(
    ("lambda_strategy", *SETTINGS_AFTER_TIKHONOV),
    Variable(
        "lambda_trial", "trial value of the regularization parameter lambda-bar", LAMBDA_UNITS, ("trial",)
    ),
    Variable(
        "lambda_score",
        "score of each trial lambda-bar under each criterion; the lowest is chosen",
        dims=("criterion", "trial"),
    ),
)

_TIKHONOV_DIAGNOSTICS = _independent_of(
    SETTINGS_AFTER_TIKHONOV,
    *_for_each_parameter("tikhonov_{}_fit", _FITTED_TO_TIKHONOV),
    *_for_each_parameter("tikhonov_{}_by_slope", f"{_FITTED_TO_TIKHONOV} with each slope option", ("slope",)),
    Variable("tikhonov_fit_chi2", "mean squared residual of the erf fit to Tikhonov's profile", "({f})^2"),
    Variable("tikhonov_resolution", "width of Tikhonov's response to a step at the fitted centre", "{r}"),
    Variable(
        "tikhonov_tachocline_chi2",
        "chi2 per mode of Tikhonov's profile, over the modes that turn between radii 0.6 and 0.8",
    ),
    Variable(
        "gradient", "derivative of Tikhonov's profile, of the penalised order", "{f}/{r}", ("midpoint",)
    ),
    _DECONVOLVED_WIDTH,
    _TIKHONOV_PROFILE,
    _TIKHONOV_ERROR,
    replace(_AVERAGING_KERNEL, dims=("radius", "x"), dtype="<f4"),
)

_RESULT_DIAGNOSTICS = (
    *_for_each_parameter("{}_by_slope", "{}, fitted with each slope option", ("slope",)),
    Variable(
        "fit_chi2_by_slope",
        "mean squared residual of the erf fit with each slope option",
        "({f})^2",
        ("slope",),
    ),
    Variable(
        "slope_gain", "fall in the erf fit's mean squared residual when the slope term is added", "({f})^2"
    ),
    Variable(
        "reduced_chi2", "chi2 per degree of freedom, with the degrees of freedom of Tikhonov's solution"
    ),
    Variable("tachocline_chi2", "chi2 per mode, over the modes that turn between radii 0.6 and 0.8"),
    Variable(
        "change_inside",
        "mean squared change from Tikhonov's profile in the steep zones: radii 0.6 to 0.8, and above 0.9",
        "({f})^2",
    ),
    Variable(
        "change_outside",
        "mean squared change from Tikhonov's profile in the smooth zones: radii under 0.6, and 0.8 to 0.9",
        "({f})^2",
    ),
    Variable(
        "weight",
        "local weight of the penalty in ARTUR's second step, from the derivative of Tikhonov's profile",
        dims=("midpoint",),
    ),
)

_STEP_DIAGNOSTICS = (
    Variable("omega_by_step", "profile at each step of ARTUR", "{f}", ("step", "radius")),
    parameter_variable("width", "{}_by_step", "fitted {} at each step of ARTUR", dims=("step",)),
    Variable("chi2_by_step", "chi2 of the data at each step of ARTUR", dims=("step",)),
    Variable(
        "tachocline_chi2_by_step",
        "chi2 per mode at each step of ARTUR, over the modes that turn between radii 0.6 and 0.8",
        dims=("step",),
    ),
)

#: For an observed data set.
DIAGNOSTICS = (*_LAMBDA_DIAGNOSTICS, *_TIKHONOV_DIAGNOSTICS, *_RESULT_DIAGNOSTICS, *_STEP_DIAGNOSTICS)
