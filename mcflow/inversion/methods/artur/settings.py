"""ARTUR's workflow keys under ``[inversion]``."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from mcflow.common.value_types import LowerCase, Number, Whole, cleaned, one_of
from mcflow.inversion.lambdas import LambdaStrategy
from mcflow.inversion.methods.interface import Setting
from mcflow.inversion.penalties import PENALTIES

#: The δ that the paper settles on, in nHz/R☉.
PAPER_DELTA = 100.0
#: δ is a divisor, so it must stay clear of 0.
MIN_DELTA = 1e-30


def strategy_label(value: Any) -> str:
    """Check a user's rule for the smoothing weight λ̄, and spell it as the output's labels do.

    For example, "L-curve / 10" becomes "lcurve/10", and the fixed value 3.0 becomes "3".
    """
    label = re.sub(r"\s", "", str(value).lower()).replace("l-curve", "lcurve")
    strategy = LambdaStrategy.parse(label)
    if strategy.criterion is None:
        return repr(strategy.factor).removesuffix(".0")
    return label


def _penalty_label(name: str) -> str:
    """Spell a user's name for a penalty as `PENALTIES` does: "Perona-Malik" becomes "perona_malik"."""
    name = re.sub(r"[-–\s]+", "_", name.lower())
    return "total_variation" if name == "tv" else name


DERIVATIVE = Setting(
    name="derivative",
    kind=Annotated[Whole, Field(ge=1, le=2)],
    default=1,
    meaning="order of the radial derivative that the penalty acts on: 1 or 2",
)
LAMBDA_STRATEGY = Setting(
    name="lambda_strategy",
    kind=Annotated[str | Number, AfterValidator(strategy_label)],
    default="reml",
    meaning=(
        'how the regularization parameter lambda-bar is chosen: "gcv", "lcurve", "reml", "discrepancy", '
        'one of them scaled (such as "lcurve/10" or "gcv*2"), or a fixed number'
    ),
    always_listed=True,
)
PENALTY = Setting(
    name="penalty",
    kind=Annotated[str, cleaned(_penalty_label), one_of(PENALTIES)],
    default="charbonnier",
    meaning="function that penalises the profile's derivative: "
    + ", ".join(f'"{name}"' for name in PENALTIES),
)
SOLVER = Setting(
    name="solver",
    kind=Annotated[Literal["fast", "artur"], LowerCase],
    default="fast",
    meaning=(
        'how the minimum is found: "fast" is Newton\'s method, where the penalty is convex; '
        '"artur" is the iteration and stopping rule of Corbard et al. (1999)'
    ),
)
DELTA = Setting(
    name="delta",
    kind=Annotated[Number, Field(ge=MIN_DELTA)],
    default=PAPER_DELTA,
    meaning="size of the profile's derivative above which edges are preserved and not smoothed",
    units="{f}/{r}",
    always_listed=True,
    usual=PAPER_DELTA,
)
