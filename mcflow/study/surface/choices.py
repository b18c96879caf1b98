"""The analyst's choices in measuring the shear: the workflow's own, and others that change one thing each."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcflow.common.arrays import Bools
from mcflow.study.inputs.records import Modes

#: The default weights λ̄ of the radial penalty. Each was the best for its penalty on simulated Suns.
EDGE_KEEPING_WEIGHT = "0.01"
LINEAR_WEIGHT = "0.0015"

#: A smoothing weight is tried times these factors, and the size of the systematic error times those.
WEIGHT_FACTORS = (0.5, 2.0)
SYSTEMATIC_FACTORS = (0.0, 3.0)
#: The peaks of the highest degrees blend into ridges. One choice keeps this share of the range of degrees.
SHARE_OF_DEGREES = 2 / 3
#: The splittings' systematic errors are largest above this frequency, in µHz (Larson & Schou 2015).
LOW_FREQUENCIES = 3000.0


@dataclass(frozen=True)
class SurfaceChoice:
    """One way to analyse a data set.

    Attributes
    ----------
    label, kind
        What a table calls it, and what it changes, such as "modes". The choices of a kind share one error.
    settings
        The values of the map's settings, by name, that replace those as set.
    weight_factors
        Factors on the smoothing weights as set, by the name of the setting that gives each.
    systematic_factor
        A factor on the size of the systematic error.
    kept_modes : (the study's modes,) or None
        Which modes are used, if not all.
    """

    label: str
    kind: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    weight_factors: Mapping[str, float] = field(default_factory=dict)
    systematic_factor: float = 1.0
    kept_modes: Bools | None = None

    @property
    def changes_data(self) -> bool:
        """Whether this variant of the analysis leaves out modes, or rescales the systematic error."""
        return self.kept_modes is not None or self.systematic_factor != 1


AS_SET = SurfaceChoice("as set", "as set")


def default_weight(penalty: str) -> str:
    """Return the default weight λ̄ of radial smoothing for a map of the near-surface rotation.

    It is text, as the setting ``lambda_strategy`` takes it. The ``penalty`` "tikhonov" has one weight, and
    those that preserve edges have another.
    """
    return LINEAR_WEIGHT if penalty == "tikhonov" else EDGE_KEEPING_WEIGHT


def list_choices(penalty: str, systematic: float, modes: Modes) -> list[SurfaceChoice]:
    """List the ways to measure the near-surface shear: the user's, then each with one change.

    A change is another smoothing weight, penalty or size of systematic error, or fewer of the data's
    ``modes``. ``penalty`` names the user's smoothing penalty, such as "tikhonov", and ``systematic`` is the
    user's size of the systematic error, in nHz.
    """
    choices = [AS_SET]
    for direction, setting in (("radius", "lambda_strategy"), ("latitude", "latitude_strategy")):
        kind = f"smoothing in {direction}"
        choices += [
            SurfaceChoice(f"{kind} × {factor:g}", kind, weight_factors={setting: factor})
            for factor in WEIGHT_FACTORS
        ]

    other_penalty = "charbonnier" if penalty == "tikhonov" else "tikhonov"
    settings = {"penalty": other_penalty, "lambda_strategy": default_weight(other_penalty), "derivative": 2}
    choices.append(SurfaceChoice(f"penalty = {other_penalty}", "penalty", settings))

    if systematic:
        of_systematic = replace(AS_SET, kind="systematic error")
        choices += [
            replace(of_systematic, label=f"systematic error × {factor:g}", systematic_factor=factor)
            for factor in SYSTEMATIC_FACTORS
        ]
    return choices + _choices_of_modes(modes)


def _choices_of_modes(modes: Modes) -> list[SurfaceChoice]:
    """List the variants of the analysis that drop the f modes, the high degrees or high frequencies.

    A variant is omitted if it would keep all of the ``modes``, or none.
    """
    highest_degree = round(SHARE_OF_DEGREES * modes.l.max())
    masks = {
        "no f modes": modes.n > 0,
        f"l ≤ {highest_degree}": modes.l <= highest_degree,
        f"ν < {LOW_FREQUENCIES:,.0f} µHz": modes.frequency < LOW_FREQUENCIES,
    }
    return [
        SurfaceChoice(label, "modes", kept_modes=is_kept)
        for label, is_kept in masks.items()
        if np.any(is_kept) and not np.all(is_kept)
    ]
