"""The analyst's choices that are changed, one at a time, to see how the fitted tachocline moves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mcflow.common.arrays import Bools
from mcflow.inversion.methods.interface import Method
from mcflow.study.inputs.coefficients import CoefficientSet
from mcflow.study.inputs.records import Modes
from mcflow.study.invert.choices import COEFFICIENTS_2D, Change

#: The systematic error is left out, and made as large as the worst that is thought of.
SYSTEMATIC_FACTORS = (0.0, 5.0)


@dataclass(frozen=True, eq=False)
class Variant:
    """One way to fit. ``count`` limits the coefficients, and ``modes`` says which of the study's are kept."""

    label: str
    background: float
    shape: str
    systematic: float
    count: int | None = None
    modes: Bools | None = None


def variants(
    method: type[Method], as_set: Variant, modes: Modes, sets: Sequence[CoefficientSet]
) -> list[Variant]:
    """The fit as it is set, and then each change that makes a difference to these data."""
    changes = [
        Change(*pair)
        for pair in method.alternatives({"background": as_set.background, "shape": as_set.shape})
    ]
    changes += [
        Change("systematic", as_set.systematic * each) for each in SYSTEMATIC_FACTORS if as_set.systematic
    ]
    # The highest degrees and frequencies have the largest systematic errors, and the lowest degrees the
    # fewest m.
    selections = {
        "l_max = 120": modes.l <= 120,
        "l_min = 10": modes.l >= 10,
        "nu_max = 3000": modes.frequency < 3000,
    }
    most = max(each.sigma.shape[1] for each in sets)
    return [
        as_set,
        *(replace(as_set, label=str(change), **{change.key: change.value}) for change in changes),
        *(
            replace(as_set, label=label, modes=kept)
            for label, kept in selections.items()
            if 0 < kept.mean() < 1
        ),
        *(
            replace(as_set, label=f"coefficients = {count}", count=count)
            for count in COEFFICIENTS_2D
            if count < most
        ),
    ]
