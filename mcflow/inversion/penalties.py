"""The penalty functions φ of Corbard et al. (1999). An inversion minimises their eq. 8,

    χ² + λ̄² δ² ∫ φ(t) dr,        t = (the profile's derivative) / δ

where λ̄ weighs the penalty, and δ is the derivative above which edges are preserved. The solvers need not φ
itself, but

    b(t) = φ′(t) / 2t        the *weight*: how strongly the profile is smoothed where its derivative is t δ
    d(1 / b) / dt            the *decay* of the weight
    t b(t) = φ′(t) / 2       the *flux*

Every weight is 1 at t = 0, as their eq. 13 asks, but for total variation, which has no such limit until it
is smoothed. To add a penalty, give its weight an entry in `PENALTIES`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcflow.common.arrays import Floats

#: Total variation is rounded off under this fraction of δ.
TV_SMOOTHING = 0.01

#: tanh(t) / t is 0 / 0 at t = 0, so |t| is raised to this, where the ratio is 1 to rounding.
GREEN_MIN_T = 1e-8
#: Under this |t| the closed form of the decay of tanh(t) / t cancels, and its series is used.
_GREEN_SERIES_LIMIT = 1e-3

#: A t at which the flux of any edge-preserving penalty has reached its limit.
_HUGE_T = 1e30


class ConvexForm(NamedTuple):
    """A convex penalty's weight as plain numbers, which compiled code can take.

    It is b = 1 / √(constant + square t²), or b = tanh(t) / t if ``is_tanh``.
    """

    constant: float = 0.0
    square: float = 0.0
    is_tanh: bool = False


@dataclass(frozen=True)
class Penalty:
    """A penalty function φ, known by its ``weight`` b(t) = φ′(t) / 2t, which is even in t.

    A convex penalty also gives ``decay(t, b)``, the derivative of 1 / b, and its ``form``, which let Newton's
    method find its one minimum. Without them the result depends on the path, so ARTUR's own iteration runs.
    """

    weight: Callable[[Floats], Floats]
    decay: Callable[[Floats, Floats], Floats] | None = None
    form: ConvexForm | None = None

    @property
    def is_convex(self) -> bool:
        """Whether the penalty has a single minimum, so that Newton's method may be used."""
        return self.decay is not None

    @cached_property
    def bound(self) -> float:
        """Half the steepest slope of this convex penalty function φ: the limit of φ′(t) / 2 at large t.

        It bounds the dual variable of the Newton solvers, and is huge for a quadratic penalty.
        """
        return float(_HUGE_T * self.weight(np.array([_HUGE_T]))[0])


def root_weight(t: Any, form: ConvexForm) -> Any:
    """Compute a penalty φ's weight b(t) = φ′(t) / 2t, where that is 1 / √(constant + square t²).

    ``form`` holds the two constants. t is the profile's derivative over the edge threshold δ, as an array or
    a SIMD vector.
    """
    return 1 / np.sqrt(form.constant + form.square * t * t)


def root_decay(t: Any, weight: Any, form: ConvexForm) -> Any:
    """Compute d(1 / b) / dt, for a penalty whose weight is b(t) = 1 / √(constant + square t²).

    ``weight`` is b at t, and ``form`` holds the two constants. t is the profile's derivative over the edge
    threshold δ, as an array or a SIMD vector.
    """
    return form.square * t * weight


def _root_penalty(constant: float, square: float) -> Penalty:
    """Make the convex penalty function φ whose weight φ′(t) / 2t is 1 / √(constant + square t²)."""
    form = ConvexForm(constant, square)
    return Penalty(lambda t: root_weight(t, form), lambda t, weight: root_decay(t, weight, form), form)


def _green_weight(t: Floats) -> Floats:
    """Compute the weight φ′(t) / 2t = tanh(t) / t of Green's penalty, φ = 2 log cosh t.

    t is the profile's derivative over the edge threshold δ. SIMD vectors have no tanh, so
    `methods.artur.newton` has its own version.
    """
    t = np.maximum(np.abs(t), GREEN_MIN_T)
    return np.tanh(t) / t


def _green_decay(t: Floats, weight: Floats) -> Floats:
    """Compute d(1 / b) / dt for Green's penalty, given its ``weight`` b = tanh(t) / t at each t.

    t is the profile's derivative over the edge threshold δ.
    """
    is_small = np.abs(t) < _GREEN_SERIES_LIMIT
    series = 2 * t / 3
    denominator = np.where(is_small, 1, t * weight * weight)
    closed_form = (weight - 1 + (t * weight) ** 2) / denominator
    return np.where(is_small, series, closed_form)


PENALTIES = {
    # φ = 2√(1 + t²) − 2; Charbonnier et al. (1994), the paper's choice
    "charbonnier": _root_penalty(constant=1.0, square=1.0),
    # φ = 2 log cosh t; Green (1990)
    "green": Penalty(_green_weight, _green_decay, ConvexForm(is_tanh=True)),
    # φ = t²
    "tikhonov": _root_penalty(constant=1.0, square=0.0),
    # φ = √(ε² + t²) − ε, with ε = TV_SMOOTHING; Acar & Vogel (1994)
    "total_variation": _root_penalty(constant=4 * TV_SMOOTHING**2, square=4.0),
    # φ = 1 − exp(−t²); Perona & Malik (1990)
    "perona_malik": Penalty(lambda t: np.exp(-t * t)),
    # φ = t² / (1 + t²); Geman & McClure (1985)
    "geman_mcclure": Penalty(lambda t: 1 / (1 + t * t) ** 2),
    # φ = log(1 + t²); Hebert & Leahy (1989)
    "hebert_leahy": Penalty(lambda t: 1 / (1 + t * t)),
}
