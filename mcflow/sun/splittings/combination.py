"""From a mode's a-coefficients to the one splitting W that is inverted for the rotation at a latitude.

    W  = Σ cⱼ aⱼ            over the odd j = 2s + 1 with s = 0 … count − 1 and j ≤ 2l
    σ² = Σ cᵢ Cᵢⱼ cⱼ
    cⱼ = P′ⱼ(sin φ) / P′ⱼ(0) / fⱼ(l)
    fⱼ(l) = Π (2l − 2k) / (2l + 2k + 1)    over k = 1 … s

aⱼ are the mode's a-coefficients, C is their covariance, l the mode's degree, φ the latitude and Pⱼ Legendre's
polynomial. The finite-degree factor fⱼ(l) tends to 1 at high degree. W is then taken to be the mode's radial
kernel integrated over Ω(r, φ).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import eval_gegenbauer

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.sun.splittings.splittings import Splittings

#: The reason for leaving out a mode that lacks a term of W. Its shortened sum would be wrong by many σ.
INCOMPLETE = "a coefficient of the sum not determined"


@dataclass(frozen=True, eq=False)
class CombinedSplittings:
    """One splitting per mode, summed from its a-coefficients: the data of an inversion at one latitude.

    Attributes
    ----------
    l, n : (modes,)
        The degree and radial order of the modes that are used.
    frequency : (modes,)
        In µHz; NaN if the file has none.
    line : (modes,)
        Where each mode is in the file, from 1; 0 in a mean of several files.
    value, sigma : (modes,)
        The splitting W and its error, in nHz.
    left_out
        How many of the file's other modes were left out for each reason.
    notes
        What the user should know about how the file was read and combined.
    """

    l: Ints
    n: Ints
    frequency: Floats
    line: Ints
    value: Floats
    sigma: Floats
    left_out: dict[str, int]
    notes: tuple[str, ...]


def combine(
    splittings: Splittings,
    *,
    coefficients: int,
    finite_degree: bool,
    latitude: float,
    l_min: int = 1,
    l_max: int | None = None,
    nu_min: float | None = None,
    nu_max: float | None = None,
) -> CombinedSplittings:
    """Sum each mode's odd a-coefficients to the one splitting that measures Ω at `latitude` (deg).

    The first `coefficients` odd ones are summed, with weights that are corrected for the mode's degree if
    `finite_degree` is set. A file that gives just one splitting per mode is used as it is. Returns the used
    modes, with their splittings and errors in nHz.

    A mode is used if l_min ≤ l ≤ l_max, nu_min ≤ ν < nu_max (µHz), and every coefficient aⱼ of the sum that
    it should have (j ≤ 2l) is determined. The latitude plays no part in that choice.
    """
    selects_by_frequency = nu_min is not None or nu_max is not None
    _check_can_combine(splittings, coefficients, latitude, selects_by_frequency)
    count = min(coefficients, splittings.summable)
    is_used, left_out = _select_modes(splittings, count, l_min, l_max, nu_min, nu_max)

    l = splittings.l[is_used]
    weights = coefficient_weights(l, count, latitude, finite_degree)
    odd_coefficients = splittings.coefficients[is_used, : 2 * count : 2]
    covariance = splittings.odd_covariance(count)[is_used]
    return CombinedSplittings(
        l=l,
        n=splittings.n[is_used],
        frequency=splittings.frequency[is_used],
        line=splittings.line[is_used],
        value=np.sum(weights * odd_coefficients, axis=1),
        sigma=np.sqrt(np.einsum("mi,mij,mj->m", weights, covariance, weights)),
        left_out=left_out,
        notes=(*splittings.notes, *_notes_on_the_sum(splittings.ready, count, coefficients)),
    )


def coefficient_weights(l: Ints, count: int, latitude: float, finite_degree: bool) -> Floats:
    """The weights that sum the first `count` of a₁, a₃, … to the splitting at `latitude` (degrees).

    The shape is (modes, count), for modes of degree l. The weight of aⱼ is P′ⱼ(sin latitude) / P′ⱼ(0), with
    Legendre's polynomial Pⱼ, or 0 where j > 2l. With `finite_degree` it is divided by the factor from
    `degree_factors`, which tends to 1 at high degree.
    """
    s = np.arange(count)

    # P′ⱼ is the Gegenbauer polynomial of order 3/2 and degree j − 1.
    at_latitude = eval_gegenbauer(2 * s, 1.5, np.sin(np.radians(latitude)))
    at_equator = eval_gegenbauer(2 * s, 1.5, 0.0)

    factors = degree_factors(l, count) if finite_degree else np.ones((len(l), count))
    exists = s < l[:, None]
    return np.divide(at_latitude / at_equator, factors, out=np.zeros(factors.shape), where=exists)


def degree_factors(l: Ints, count: int) -> Floats:
    """The finite-degree factors fⱼ(l) of a₁, a₃, …, shape (modes, count); 0 where j > 2l.

    With j = 2s + 1, fⱼ(l) = Π (2l − 2k) / (2l + 2k + 1) over k = 1 … s. It tends to 1 at high degree.
    """
    k = np.arange(count)
    l = l[:, None]
    ratios = np.maximum(2 * l - 2 * k, 0) / (2 * l + 2 * k + 1)
    return np.cumprod(np.where(k > 0, ratios, 1.0), axis=1, dtype=float)


def _check_can_combine(
    splittings: Splittings, coefficients: int, latitude: float, selects_by_frequency: bool
) -> None:
    """Raise McflowError unless the odd a-coefficients can be summed to a splitting at ``latitude``.

    ``coefficients``, the number to sum, must be at least 1, and the latitude within ±90°. Off the equator the
    file needs an odd coefficient past a₁. If modes are to be selected by frequency, it needs frequencies.
    """
    if coefficients < 1:
        raise McflowError(f"observations.coefficients is {coefficients}; it must be at least 1.")
    if not -90 <= latitude <= 90:
        raise McflowError(f"observations.latitude is {latitude:g}; it must lie between −90 and 90 degrees.")

    if latitude != 0 and splittings.ready:
        raise McflowError(
            f"{splittings.path}: observations.latitude is {latitude:g}, but the file holds one ready "
            "splitting per mode, which says nothing of other latitudes. Use a-coefficients or latitude 0."
        )
    odd_errors_from_a3 = splittings.errors[:, 2::2]
    if latitude != 0 and splittings.errors.any() and not odd_errors_from_a3.any():
        raise McflowError(
            f"{splittings.path}: observations.latitude is {latitude:g}, but the file has no odd coefficient "
            "beyond a1, which says nothing of other latitudes."
        )

    has_a1 = splittings.errors[:, 0] > 0
    if selects_by_frequency and np.isnan(splittings.frequency[has_a1]).any():
        raise McflowError(
            f"{splittings.path}: the modes have no frequencies, so observations.nu_min and nu_max "
            "cannot select among them. Add a frequency column, or drop those limits."
        )


def _select_modes(
    splittings: Splittings,
    count: int,
    l_min: int,
    l_max: int | None,
    nu_min: float | None,
    nu_max: float | None,
) -> tuple[Bools, dict[str, int]]:
    """Choose the modes within the limits of l and ν (µHz) that have their first `count` odd aⱼ.

    An aⱼ with j > 2l is not needed. Returns a mask over the modes, and how many were left out for each
    reason. A mode is counted under the first reason that applies to it.
    """
    l = splittings.l
    reasons = {"l = 0, which carries no rotation": l == 0, f"l below {l_min}": l < l_min}
    if l_max is not None:
        reasons[f"l above {l_max}"] = l > l_max
    if nu_min is not None:
        reasons[f"frequency below {nu_min:g} µHz"] = splittings.frequency < nu_min
    if nu_max is not None:
        reasons[f"frequency of {nu_max:g} µHz or more"] = splittings.frequency >= nu_max

    first_column = "splitting" if splittings.ready else "a1"
    reasons[f"{first_column} not determined"] = splittings.errors[:, 0] == 0
    should_exist = np.arange(count) < l[:, None]
    is_undetermined = splittings.errors[:, : 2 * count : 2] == 0
    reasons[INCOMPLETE] = (is_undetermined & should_exist).any(axis=1)

    is_used = np.full(len(l), True)
    left_out = {}
    for reason, applies in reasons.items():
        newly_left_out = int(np.sum(is_used & applies))
        if newly_left_out:
            left_out[reason] = newly_left_out
        is_used &= ~applies
    return is_used, left_out


def _notes_on_the_sum(ready: bool, used_count: int, asked_count: int) -> list[str]:
    """Write a note for the user if the a-coefficients were not summed as asked; else an empty list.

    `ready` says that the file gives one splitting per mode, so that nothing was summed. Otherwise there is a
    note if `used_count`, the number of odd coefficients in the sum, is under `asked_count`.
    """
    if ready:
        return ["The file's splittings are used as they are: coefficients and finite_degree do not apply."]
    if used_count >= asked_count:
        return []
    verb = "is" if used_count == 1 else "are"
    return [
        f"{asked_count} odd coefficients were asked for, but the file stops at a{2 * used_count - 1}: "
        f"{used_count} {verb} used."
    ]
