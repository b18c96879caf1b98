"""From a mode's a-coefficients to the one splitting that is inverted."""

from dataclasses import dataclass

import numpy as np
from scipy.special import eval_gegenbauer

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.sun.splittings.splittings import Splittings

#: The reason for leaving out a mode whose shortened sum would be wrong by many σ.
INCOMPLETE = "a coefficient of the sum not determined"


@dataclass(frozen=True, eq=False)
class Observations:
    """The data of an inversion at one latitude.

    Attributes
    ----------
    l, n, frequency, line : (modes,)
        As in `Splittings`, for the modes that are used.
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
) -> Observations:
    """W = Σ cⱼ aⱼ over the first `coefficients` odd j, which measures Ω at `latitude` (degrees).

    The modes with l_min ≤ l ≤ l_max and nu_min ≤ ν < nu_max (µHz) whose a₁ is determined are used, at
    any latitude, unless they lack a coefficient of the sum that they should have (j ≤ 2l). Ready
    splittings are used as they are. `weights` gives cⱼ.
    """
    _check_request(splittings, coefficients, latitude, by_frequency=nu_min is not None or nu_max is not None)
    count = min(coefficients, splittings.summable)
    odd = slice(0, 2 * count, 2)
    used, left_out = _select(splittings, count, l_min, l_max, nu_min, nu_max)
    l = splittings.l[used]
    c = weights(l, count, latitude, finite_degree)
    return Observations(
        l=l,
        n=splittings.n[used],
        frequency=splittings.frequency[used],
        line=splittings.line[used],
        value=np.sum(c * splittings.coefficients[used, odd], axis=1),
        sigma=np.sqrt(np.einsum("mi,mij,mj->m", c, splittings.odd_covariance(count)[used], c)),
        left_out=left_out,
        notes=(*splittings.notes, *_notes(splittings.ready, count, coefficients)),
    )


def weights(l: Ints, count: int, latitude: float, finite_degree: bool) -> Floats:
    """cⱼ = P′ⱼ(sin φ) / P′ⱼ(0) / fⱼ(l) for j = 1, 3, …, shape (modes, count); 0 where j > 2l.

    With `finite_degree`, f₂ₛ₊₁(l) = Π (2l − 2k) / (2l + 2k + 1) over k = 1…s; without, f = 1.
    """
    s = np.arange(count)
    # P′ⱼ is the Gegenbauer polynomial of order 3/2 and degree j − 1.
    angular = eval_gegenbauer(2 * s, 1.5, np.sin(np.radians(latitude))) / eval_gegenbauer(2 * s, 1.5, 0.0)
    factors = degree_factors(l, count) if finite_degree else np.ones((len(l), count))
    return np.divide(angular, factors, out=np.zeros(factors.shape), where=s < l[:, None])


def degree_factors(l: Ints, count: int) -> Floats:
    """fⱼ(l) for j = 1, 3, …, shape (modes, count); 0 where j > 2l."""
    s, l = np.arange(count), l[:, None]
    ratios = np.where(s > 0, np.maximum(2 * l - 2 * s, 0) / (2 * l + 2 * s + 1), 1.0)
    return np.cumprod(ratios, axis=1, dtype=float)


def _check_request(splittings: Splittings, coefficients: int, latitude: float, by_frequency: bool) -> None:
    if coefficients < 1:
        raise McflowError(f"observations.coefficients is {coefficients}; it must be at least 1.")
    if not -90 <= latitude <= 90:
        raise McflowError(f"observations.latitude is {latitude:g}; it must lie between −90 and 90 degrees.")
    if latitude != 0 and splittings.ready:
        raise McflowError(
            f"{splittings.path}: observations.latitude is {latitude:g}, but the file holds one ready "
            "splitting per mode, which says nothing of other latitudes. Use a-coefficients or latitude 0."
        )
    if latitude != 0 and splittings.errors.any() and not splittings.errors[:, 2::2].any():
        raise McflowError(
            f"{splittings.path}: observations.latitude is {latitude:g}, but the file has no odd coefficient "
            "beyond a1, which says nothing of other latitudes."
        )
    if by_frequency and np.isnan(splittings.frequency[splittings.errors[:, 0] > 0]).any():
        raise McflowError(
            f"{splittings.path}: the modes have no frequencies, so observations.nu_min and nu_max "
            "cannot select among them. Add a frequency column, or drop those limits."
        )


def _select(
    splittings: Splittings,
    count: int,
    l_min: int,
    l_max: int | None,
    nu_min: float | None,
    nu_max: float | None,
) -> tuple[Bools, dict[str, int]]:
    """The modes to use, and the others counted under the first reason that applies."""
    l, frequency = splittings.l, splittings.frequency
    reasons = {"l = 0, which carries no rotation": l == 0, f"l below {l_min}": l < l_min}
    if l_max is not None:
        reasons[f"l above {l_max}"] = l > l_max
    if nu_min is not None:
        reasons[f"frequency below {nu_min:g} µHz"] = frequency < nu_min
    if nu_max is not None:
        reasons[f"frequency of {nu_max:g} µHz or more"] = frequency >= nu_max
    reasons[f"{'splitting' if splittings.ready else 'a1'} not determined"] = splittings.errors[:, 0] == 0
    lacking = (splittings.errors[:, : 2 * count : 2] == 0) & (np.arange(count) < l[:, None])
    reasons[INCOMPLETE] = lacking.any(axis=1)
    used, left_out = np.full(len(l), True), {}
    for reason, applies in reasons.items():
        if count := int(np.sum(used & applies)):
            left_out[reason] = count
        used &= ~applies
    return used, left_out


def _notes(ready: bool, count: int, asked: int) -> list[str]:
    if ready:
        return ["The file's splittings are used as they are: coefficients and finite_degree do not apply."]
    return [
        f"{asked} odd coefficients were asked for, but the file stops at a{2 * count - 1}: "
        f"{count} {'is' if count == 1 else 'are'} used."
    ] * (count < asked)
