"""Checks that splittings look like the Sun's sidereal rotation in nHz.

A sidereal rate is measured against the stars. A synodic one is seen from the moving Earth, and is slower.
"""

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import place_of
from mcflow.sun.splittings.names import NANOHERTZ_PER_MICROHERTZ
from mcflow.sun.splittings.splittings import Splittings

#: Sidereal minus synodic rotation, in nHz.
EARTH_ORBIT = 31.7

# The Sun's sidereal a₁ is 430–445 nHz at every degree, so a synodic one is under 414 and one that was
# made sidereal twice is over 461.
_LOWEST_A1 = 422.0
_HIGHEST_A1 = 456.0

# The Sun's equatorial splitting rises with degree to 462 nHz, which is 430 when synodic. This floor passes
# between that and the sidereal a₁, which some tables give as their splitting.
_FLOOR_DEGREES = (1, 15, 30, 60)
_FLOOR_SPLITTINGS = (422.0, 424.0, 429.0, 434.0)

#: Splittings must pass a limit by so many standard errors of their mean to be refused.
_MARGIN_IN_ERRORS = 3
#: No value weighs more than so many times the median weight, so one tiny error cannot decide a median.
_MAX_RELATIVE_WEIGHT = 100


def is_solar_rate(rate: float) -> bool:
    """Whether a splitting in nHz could be the Sun's, which is about 440, however noisy it is."""
    return 150 < rate < 1000


def weighted_median(values: Floats, errors: Floats) -> float:
    """The median with weights 1/error², which neither one wild value nor one tiny error moves."""
    weights = (errors.min() / errors) ** 2
    weights = np.minimum(weights, _MAX_RELATIVE_WEIGHT * np.median(weights))
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def check_unit(splittings: Splittings, *, unit_is_stated: bool) -> None:
    """Raise McflowError unless the median a₁ has the sign and size of the Sun's, about 440 nHz.

    ``unit_is_stated`` says that the user gave the unit. Then only the Sun's rate with the wrong sign, or 1000
    times it, is refused.
    """
    a1, error, _ = _determined_a1(splittings)
    if not a1.size:
        return

    median = weighted_median(a1, error)
    median_if_microhertz = median * NANOHERTZ_PER_MICROHERTZ
    finding = (
        f"{_file_and_first_line(splittings)}: the splittings come to about {median:.4g} nHz, "
        "the Sun's to about 440."
    )
    if is_solar_rate(-median) or is_solar_rate(-median_if_microhertz):
        raise McflowError(f"{finding} They follow the opposite sign of m: change the sign of the odd ones.")
    if is_solar_rate(median / NANOHERTZ_PER_MICROHERTZ):
        raise McflowError(
            f"{finding} They look like nHz taken for µHz: check observations.unit and the header."
        )

    if unit_is_stated or is_solar_rate(median):
        return
    if is_solar_rate(median_if_microhertz):
        raise McflowError(f'{finding} They look like µHz. If they are, set observations.unit = "uHz".')
    raise McflowError(
        f"{finding} Check observations.format and observations.columns. If the values are meant, "
        'confirm that with observations.unit = "nHz".'
    )


def check_frame(splittings: Splittings, *, was_made_sidereal: bool) -> None:
    """Raise McflowError if the splittings look too slow to be sidereal, as if seen from the Earth.

    ``was_made_sidereal`` says that the Earth's orbital rate has been added because the file's format is
    synodic. They are then also refused if they look too fast.
    """
    a1, error, l = _determined_a1(splittings)
    if not a1.size:
        return

    median = weighted_median(a1, error)
    margin = _MARGIN_IN_ERRORS / np.sqrt(np.sum(error**-2.0))
    floor = np.interp(l, _FLOOR_DEGREES, _FLOOR_SPLITTINGS) if splittings.ready else _LOWEST_A1
    place = _file_and_first_line(splittings)
    if is_solar_rate(median) and weighted_median(a1 - floor, error) < -margin:
        raise McflowError(
            f"{place}: the splittings look synodic: at about {median:.0f} nHz they are below "
            f'the Sun\'s sidereal ones. Set observations.frame = "synodic" to add {EARTH_ORBIT} nHz, '
            'or "sidereal" to take them as they are.'
        )
    if was_made_sidereal and median > _HIGHEST_A1 + margin:
        raise McflowError(
            f"{place}: the format {splittings.format!r} is synodic, but at about "
            f"{median - EARTH_ORBIT:.0f} nHz this file's a1 looks sidereal. Set observations.frame = "
            f'"sidereal" to take it as it is, or "synodic" to add {EARTH_ORBIT} nHz.'
        )


def _determined_a1(splittings: Splittings) -> tuple[Floats, Floats, Floats]:
    """Return a₁ and its error in nHz, and the degree l, of the modes that have a measured a₁.

    If the file gives just one splitting per mode, that stands for a₁.
    """
    has_a1 = splittings.errors[:, 0] > 0
    a1 = splittings.coefficients[has_a1, 0]
    error = splittings.errors[has_a1, 0]
    return a1, error, splittings.l[has_a1].astype(float)


def _file_and_first_line(splittings: Splittings) -> str:
    """The start of a message, "FILE, line N onwards", where N is the first line that has a splitting."""
    has_a1 = splittings.errors[:, 0] > 0
    return f"{place_of(splittings.path, splittings.line[has_a1].min())} onwards"
