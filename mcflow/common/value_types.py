"""The kinds of value that a setting can take, as pydantic checks them."""

from collections.abc import Callable, Collection
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a whole number")
    return value


def cleaned(clean: Callable[[str], str]) -> BeforeValidator:
    """Respell text before it is checked."""
    return BeforeValidator(lambda value: clean(value.strip()) if isinstance(value, str) else value)


def one_of(names: Collection[str]) -> AfterValidator:
    """Accept these names alone."""

    def check(name: str) -> str:
        if name not in names:
            raise ValueError(f"should be one of {', '.join(names)}")
        return name

    return AfterValidator(check)


Number = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=-1e30, lt=1e30)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_not_a_flag)]
LowerCase = cleaned(str.lower)
