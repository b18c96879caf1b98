"""The φ-functions of Corbard et al. (1999), eq. 8, each known by its weight φ′(t) / 2t.

``t`` is the profile's derivative over δ. Every weight is 1 at t = 0, as their eq. 13 asks, but for total
variation, which has no such limit until it is smoothed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats

#: Total variation is rounded off under this fraction of δ.
TV_SMOOTHING = 0.01


class Form(NamedTuple):
    """A convex penalty as compiled code takes it: b = 1 / √(constant + square t²), or else tanh(t) / t."""

    constant: float = 0.0
    square: float = 0.0
    is_tanh: bool = False


@dataclass(frozen=True)
class Penalty:
    """A weight b(t) = φ′(t) / 2t, even in t.

    A convex penalty also gives ``decay(t, b)``, the derivative of 1 / b, and its ``form``, which let Newton's
    method find its one minimum. Without them the result depends on the path, so ARTUR's own iteration runs.
    """

    weight: Callable[[Floats], Floats]
    decay: Callable[[Floats, Floats], Floats] | None = None
    form: Form | None = None

    @cached_property
    def bound(self) -> float:
        """What the flux t b(t) of a convex penalty tends to."""
        return float(1e30 * self.weight(np.array([1e30]))[0])


def _root(constant: float, square: float) -> Penalty:
    return Penalty(
        lambda t: 1 / np.sqrt(constant + square * t * t), lambda t, b: square * t * b, Form(constant, square)
    )


def _green_weight(t: Floats) -> Floats:
    t = np.maximum(np.abs(t), 1e-8)
    return np.tanh(t) / t


def _green_decay(t: Floats, b: Floats) -> Floats:
    small = np.abs(t) < 1e-3  # where the closed form cancels
    return np.where(small, 2 * t / 3, (b - 1 + (t * b) ** 2) / np.where(small, 1, t * b * b))


PENALTIES = {
    # φ = 2√(1 + t²) − 2; Charbonnier et al. (1994), the paper's choice
    "charbonnier": _root(1.0, 1.0),
    # φ = 2 log cosh t; Green (1990)
    "green": Penalty(_green_weight, _green_decay, Form(is_tanh=True)),
    # φ = t²
    "tikhonov": _root(1.0, 0.0),
    # φ = √(ε² + t²) − ε; Acar & Vogel (1994)
    "total_variation": _root(4 * TV_SMOOTHING**2, 4.0),
    # φ = 1 − exp(−t²); Perona & Malik (1990)
    "perona_malik": Penalty(lambda t: np.exp(-t * t)),
    # φ = t² / (1 + t²); Geman & McClure (1985)
    "geman_mcclure": Penalty(lambda t: 1 / (1 + t * t) ** 2),
    # φ = log(1 + t²); Hebert & Leahy (1989)
    "hebert_leahy": Penalty(lambda t: 1 / (1 + t * t)),
}
