"""The erf fit as every method that yields a profile reports it: its variables and its flags."""

from typing import Any

import numpy as np

from mcflow.common.arrays import Bools, Floats, Results
from mcflow.common.flags import Flag, status_from_flags
from mcflow.common.variables import STATUS, Variable
from mcflow.inversion.erf import PARAMETERS
from mcflow.inversion.erf_fit.fitter import ErfFit

#: A jump is significant at this many of its standard errors. Those hold for a known centre and width,
#: whereas the fit has searched for the best-looking ones, so 3 would let noise pass.
SIGNIFICANT_SIGMAS = 5.0

#: Sharpening an edge moves a profile by less than the edge's height. So a profile that has moved by this many
#: times the range of a smooth one is following noise.
MAX_DEPARTURE = 2
#: A flat profile has no range, so it is allowed to move by this share of its value.
_ROUNDING = 1e-9

#: The meaning and the units of each parameter of the transition, and of two that follow from them.
PARAMETER_MEANINGS = {
    "width": ("width of the transition", "{r}"),
    "r_c": ("centre of the transition", "{r}"),
    "omega0": ("rate under the transition", "{f}"),
    "omega1": ("rate above the transition", "{f}"),
    "alpha": ("slope beside the transition", "{f}/{r}"),
    "jump": ("jump in rate, omega1 - omega0", "{f}"),
    "prolateness": ("centre at 60 degrees less that at the equator", "{r}"),
}


def parameter_variable(parameter: str, name_pattern: str, meaning_pattern: str, **fields: Any) -> Variable:
    """Declare an output variable about one parameter of the tachocline, in that parameter's units.

    For example, ("width", "{}_fit", "fitted {}") declares width_fit, the "fitted width of the transition".
    ``fields``, such as ``dims``, are passed on to the `Variable`.
    """
    meaning, units = PARAMETER_MEANINGS[parameter]
    return Variable(name_pattern.format(parameter), meaning_pattern.format(meaning), units, **fields)


#: What `fit_results` gives.
FIT_VARIABLES = (
    *(parameter_variable(name, "{}_fit", "fitted {}") for name in PARAMETER_MEANINGS if name in PARAMETERS),
    Variable("fit_chi2", "mean squared residual of the erf fit, per degree of freedom", "({f})^2"),
    Variable("omega", "inferred profile", "{f}", ("radius",)),
    STATUS,
)
CHI2 = Variable("chi2", "sum of the squared residuals of the data, each over its error")


def fit_results(omega: Floats, fit: ErfFit) -> Results:
    """Gather profiles ``omega`` (batch, points) and their erf ``fit`` into arrays, by stored name.

    The names are "omega", "fit_chi2", "status", and one like "width_fit" for each parameter. The status flags
    a fit that ended on a bound, or whose width is under the grid's spacing.
    """
    status = status_from_flags((Flag.FIT_AT_BOUND, fit.at_bound), (Flag.WIDTH_UNRESOLVED, fit.unresolved))
    parameters = {f"{name}_fit": getattr(fit, name) for name in PARAMETERS}
    return parameters | {"fit_chi2": fit.chi2, "omega": omega, "status": status}


def is_significant(fit: ErfFit, error: Floats) -> Bools:
    """Tell whether each erf's jump in rate is over `SIGNIFICANT_SIGMAS` (5) times its ``error``."""
    return np.abs(fit.omega1 - fit.omega0) > SIGNIFICANT_SIGMAS * error


def is_unstable(omega: Floats, smooth: Floats, window: slice) -> Bools:
    """Tell which profiles ``omega`` stray from ``smooth`` ones of the same data, following noise.

    Both have shape (batch, points). The mask (batch,) is true where, within the grid's slice ``window``, they
    differ by over twice the smooth profile's range, which sharpening an edge cannot explain. NaN counts as
    unstable.
    """
    departure = np.abs(omega - smooth)[:, window].max(axis=1)
    allowed = MAX_DEPARTURE * np.ptp(smooth, axis=1) + _ROUNDING * np.abs(smooth[:, 0])
    return np.asarray(~(departure <= allowed))
