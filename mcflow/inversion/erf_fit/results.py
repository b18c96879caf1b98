"""The erf fit as every method that yields a profile reports it."""

import numpy as np

from mcflow.common.arrays import Bools, Floats, Results
from mcflow.common.flags import Flag, flags
from mcflow.common.variables import STATUS, Variable
from mcflow.inversion.erf import PARAMETERS
from mcflow.inversion.erf_fit.fitter import ErfFitter, Fit

#: A jump is significant at this many of its standard errors. Those hold for a known centre and width,
#: whereas the fit has searched for the best-looking ones, so 3 would let noise pass.
SIGNIFICANT = 5.0

#: The meaning and the units of each parameter.
MEANINGS = {
    "width": ("width of the transition", "{r}"),
    "r_c": ("centre of the transition", "{r}"),
    "omega0": ("rate under the transition", "{f}"),
    "omega1": ("rate above the transition", "{f}"),
    "alpha": ("slope beside the transition", "{f}/{r}"),
    "jump": ("jump in rate, omega1 - omega0", "{f}"),
    "prolateness": ("centre at 60 degrees less that at the equator", "{r}"),
}


def of_parameter(name: str, pattern: str, phrase: str, **more: object) -> Variable:
    """A variable about one parameter, whose name and meaning fill in ``pattern`` and ``phrase``."""
    meaning, units = MEANINGS[name]
    return Variable(pattern.format(name), phrase.format(meaning), units, **more)  # type: ignore[arg-type]


#: What `fit_results` gives.
FIT_VARIABLES = (
    *(of_parameter(name, "{}_fit", "fitted {}") for name in MEANINGS if name in PARAMETERS),
    Variable("fit_chi2", "mean squared residual of the erf fit", "({f})^2"),
    Variable("omega", "inferred profile", "{f}", ("radius",)),
    STATUS,
)
CHI2 = Variable("chi2", "sum of squared residuals of the data")


def fit_results(omega: Floats, fit: Fit) -> Results:
    """Profiles of shape (batch, points), with their fit and its flags."""
    status = flags((Flag.FIT_AT_BOUND, fit.at_bound), (Flag.WIDTH_UNRESOLVED, fit.unresolved))
    parameters = {f"{name}_fit": getattr(fit, name) for name in PARAMETERS}
    return parameters | {"fit_chi2": fit.chi2, "omega": omega, "status": status}


def is_significant(fit: Fit, error: Floats) -> Bools:
    """Whether each fitted jump stands out from its formal error."""
    return np.abs(fit.omega1 - fit.omega0) > SIGNIFICANT * error


def is_unstable(omega: Floats, smooth: Floats, fitter: ErfFitter) -> Bools:
    """Sharpening an edge moves a profile by less than the edge's height; twice the smooth range is noise."""
    moved = np.abs(omega - smooth)[:, fitter.inside].max(axis=1)
    return np.asarray(~(moved <= 2 * np.ptp(smooth, axis=1) + 1e-9 * np.abs(smooth[:, 0])))
