"""What ARTUR returns: for any data set, for an observed one, and for a cell of a cube."""

from dataclasses import replace

import numpy as np

from mcflow.common.variables import Variable
from mcflow.inversion.erf import PARAMETERS
from mcflow.inversion.erf_fit.results import CHI2, FIT_VARIABLES, of_parameter

#: The steps of an observed inversion that are kept: each of the first hundred, and then ever fewer.
KEPT_STEPS = np.unique(np.r_[1:100, np.geomspace(100, 10_000, 60).round()]).astype(int)

LAMBDA_UNITS = "{r}^0.5/{f}"
#: These settings act after Tikhonov's solution.
LATER = ("penalty", "solver", "delta")

LAMBDA = Variable(
    "lambda_value", "regularization parameter, the paper's lambda-bar", LAMBDA_UNITS, exact=True
)
ITERATIONS = Variable("iterations", "steps of the solver, Tikhonov's solution being the first", dtype="<i4")
KERNEL_RADIUS = Variable("x", "radius of an averaging kernel's cell", "{r}")

_FIRST_FIT = "{}, fitted to Tikhonov's profile"
_DECONVOLVED = Variable("tikhonov_width_deconvolved", "Tikhonov's width after local deconvolution", "{r}")
_FIRST_PROFILE = Variable("tikhonov_omega", "Tikhonov's profile", "{f}", ("radius",))
_SIGMA = Variable("tikhonov_sigma", "formal error of Tikhonov's profile", "{f}", ("radius",))
_KERNEL = Variable("averaging_kernel", "averaging kernel of Tikhonov's profile", "1/{r}", ("x",))


def _lacking(without: tuple[str, ...], *variables: Variable) -> tuple[Variable, ...]:
    return tuple(replace(each, without=without) for each in variables)


VARIABLES = (
    *FIT_VARIABLES,
    LAMBDA,
    CHI2,
    ITERATIONS,
    *_lacking(("delta",), of_parameter("width", "tikhonov_{}_fit", _FIRST_FIT), _DECONVOLVED, _FIRST_PROFILE),
)

PREDICTIONS = _lacking(
    LATER,
    Variable("lambda_typical", "lambda-bar for data with the expected noise power", LAMBDA_UNITS),
    _SIGMA,
    _KERNEL,
)

DIAGNOSTICS = (
    *_lacking(
        ("lambda_strategy", *LATER),
        Variable("lambda_trial", "trial value of lambda-bar", LAMBDA_UNITS, ("trial",)),
        Variable("lambda_score", "what each criterion minimises", dims=("criterion", "trial")),
    ),
    *_lacking(
        LATER,
        *(of_parameter(name, "tikhonov_{}_fit", _FIRST_FIT) for name in PARAMETERS),
        *(
            of_parameter(
                name, "tikhonov_{}_by_slope", f"{_FIRST_FIT} with each slope option", dims=("slope",)
            )
            for name in PARAMETERS
        ),
        Variable(
            "tikhonov_fit_chi2", "mean squared residual of the erf fit to Tikhonov's profile", "({f})^2"
        ),
        Variable("tikhonov_resolution", "width of Tikhonov's response to a step at the fitted centre", "{r}"),
        Variable("tikhonov_tachocline_chi2", "the tachocline_chi2 of Tikhonov's profile"),
        Variable(
            "gradient",
            "penalised derivative of the first step, which is Tikhonov's profile",
            "{f}/{r}",
            ("midpoint",),
        ),
        _DECONVOLVED,
        _FIRST_PROFILE,
        _SIGMA,
        replace(_KERNEL, dims=("radius", "x"), dtype="<f4"),
    ),
    *(
        of_parameter(name, "{}_by_slope", "{}, fitted with each slope option", dims=("slope",))
        for name in PARAMETERS
    ),
    Variable(
        "fit_chi2_by_slope",
        "mean squared residual of the erf fit with each slope option",
        "({f})^2",
        ("slope",),
    ),
    Variable("slope_gain", "fit_chi2 without the slope term less fit_chi2 with it", "({f})^2"),
    Variable("reduced_chi2", "chi2 per degree of freedom of Tikhonov's solution"),
    Variable("tachocline_chi2", "chi2 per mode of the modes that turn between 0.6 and 0.8"),
    Variable("change_inside", "mean squared change from Tikhonov's profile in the steep zones", "({f})^2"),
    Variable("change_outside", "mean squared change from Tikhonov's profile elsewhere", "({f})^2"),
    Variable("weight", "weight of the penalty in the second step", dims=("midpoint",)),
    Variable("omega_by_step", "profile at each step of ARTUR", "{f}", ("step", "radius")),
    of_parameter("width", "{}_by_step", "fitted {} at each step of ARTUR", dims=("step",)),
    Variable("chi2_by_step", "chi2 at each step of ARTUR", dims=("step",)),
    Variable("tachocline_chi2_by_step", "tachocline_chi2 at each step of ARTUR", dims=("step",)),
)
