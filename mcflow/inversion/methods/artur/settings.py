"""ARTUR's keys under ``[inversion]``."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from mcflow.common.value_types import LowerCase, Number, Whole, cleaned, one_of
from mcflow.inversion.lambdas import Strategy
from mcflow.inversion.methods.interface import Setting
from mcflow.inversion.penalties import PENALTIES

PAPER_DELTA = 100.0


def strategy_label(value: Any) -> str:
    """The one spelling of a strategy for λ̄, or of a fixed value."""
    label = re.sub(r"\s", "", str(value).lower()).replace("l-curve", "lcurve")
    strategy = Strategy.parse(label)
    return label if strategy.criterion else repr(strategy.factor).removesuffix(".0")


def _penalty_label(name: str) -> str:
    name = re.sub(r"[-–\s]+", "_", name.lower())
    return "total_variation" if name == "tv" else name


DERIVATIVE = Setting(
    "derivative", Annotated[Whole, Field(ge=1, le=2)], 1, "order of the penalised derivative"
)
LAMBDA_STRATEGY = Setting(
    "lambda_strategy",
    Annotated[str | Number, AfterValidator(strategy_label)],
    "reml",
    "how lambda is chosen",
    always_listed=True,
)
PENALTY = Setting(
    "penalty", Annotated[str, cleaned(_penalty_label), one_of(PENALTIES)], "charbonnier", "penalty function"
)
SOLVER = Setting("solver", Annotated[Literal["fast", "artur"], LowerCase], "fast", "solver")
DELTA = Setting(
    "delta",
    Annotated[Number, Field(ge=1e-30)],
    PAPER_DELTA,
    "derivative above which edges are preserved",
    "{f}/{r}",
    always_listed=True,
    usual=PAPER_DELTA,
)
