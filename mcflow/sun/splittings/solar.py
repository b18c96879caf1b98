"""Checks that splittings look like the Sun's sidereal rotation in nHz."""

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.sun.splittings.splittings import Splittings

EARTH_ORBIT = 31.7
"""Sidereal minus synodic rotation, in nHz."""

# The Sun's sidereal a₁ is 430–445 nHz at every degree, so a synodic one is under 414 and one that was
# made sidereal twice is over 461.
_LOWEST_A1, _HIGHEST_A1 = 422.0, 456.0
# Its equatorial splitting rises with degree to 462 nHz, which is 430 when synodic. This line passes
# between that and the sidereal a₁, which some tables give as their splitting.
_DEGREES, _LOWEST_SPLITTING = (1, 15, 30, 60), (422.0, 424.0, 429.0, 434.0)


def is_solar(rate: float) -> bool:
    """Whether a splitting in nHz could be the Sun's, however noisy."""
    return 150 < rate < 1000


def weighted_median(values: Floats, errors: Floats) -> float:
    """The median with weights 1/error², which one wild value does not move."""
    weights = (errors.min() / errors) ** 2
    weights = np.minimum(weights, 100 * np.median(weights))  # nor does one tiny error
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def check_unit(splittings: Splittings, *, stated: bool) -> None:
    """Refuse splittings of the wrong sign or size. A `stated` unit vouches for all but impossible ones."""
    value, error, _ = _leading(splittings)
    if not value.size:
        return
    typical = weighted_median(value, error)
    start = f"{_place(splittings)}: the splittings come to about {typical:.4g} nHz, the Sun's to about 440."
    if is_solar(-typical) or is_solar(-typical * 1e3):
        raise McflowError(f"{start} They follow the opposite sign of m: change the sign of the odd ones.")
    if is_solar(typical / 1e3):
        raise McflowError(
            f"{start} They look like nHz taken for µHz: check observations.unit and the header."
        )
    if stated or is_solar(typical):
        return
    if is_solar(typical * 1e3):
        raise McflowError(f'{start} They look like µHz. If they are, set observations.unit = "uHz".')
    raise McflowError(
        f"{start} Check observations.format and observations.columns. If the values are meant, "
        'confirm that with observations.unit = "nHz".'
    )


def check_frame(splittings: Splittings, *, converted: bool) -> None:
    """Refuse splittings that look synodic, or that were `converted` from synodic and look too fast."""
    value, error, l = _leading(splittings)
    if not value.size:
        return
    typical = weighted_median(value, error)
    margin = 3 / np.sqrt(np.sum(error**-2.0))
    lowest = np.interp(l, _DEGREES, _LOWEST_SPLITTING) if splittings.ready else _LOWEST_A1
    if is_solar(typical) and weighted_median(value - lowest, error) < -margin:
        raise McflowError(
            f"{_place(splittings)}: the splittings look synodic: at about {typical:.0f} nHz they are below "
            f'the Sun\'s sidereal ones. Set observations.frame = "synodic" to add {EARTH_ORBIT} nHz, '
            'or "sidereal" to take them as they are.'
        )
    if converted and typical > _HIGHEST_A1 + margin:
        raise McflowError(
            f"{_place(splittings)}: the format {splittings.format!r} is synodic, but at about "
            f"{typical - EARTH_ORBIT:.0f} nHz this file's a1 looks sidereal. Set observations.frame = "
            f'"sidereal" to take it as it is, or "synodic" to add {EARTH_ORBIT} nHz.'
        )


def _leading(splittings: Splittings) -> tuple[Floats, Floats, Floats]:
    """a₁ or the ready splitting, its error and the degree, of the modes that have one."""
    has = splittings.errors[:, 0] > 0
    return splittings.coefficients[has, 0], splittings.errors[has, 0], splittings.l[has].astype(float)


def _place(splittings: Splittings) -> str:
    return f"{splittings.path}, line {splittings.line[splittings.errors[:, 0] > 0].min()} onwards"
