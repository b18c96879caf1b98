"""The kinds of value that a setting can take, as pydantic checks them."""

from collections.abc import Callable, Collection
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field


def _refuse_boolean(value: Any) -> Any:
    """Raise ValueError for true or false, which pydantic would take as 1 or 0. Pass any other value on."""
    if isinstance(value, bool):
        raise ValueError("should be a whole number")
    return value


def cleaned(respell: Callable[[str], str]) -> BeforeValidator:
    """A pydantic validator that strips a text value and applies ``respell`` to it, before it is checked."""

    def respell_if_text(value: Any) -> Any:
        """Strip a string and pass it through ``respell``. Any other value is returned as it is."""
        return respell(value.strip()) if isinstance(value, str) else value

    return BeforeValidator(respell_if_text)


def one_of(names: Collection[str]) -> AfterValidator:
    """A pydantic validator that accepts only the given names, and lists them when it refuses another."""

    def refuse_unknown_name(name: str) -> str:
        """Return ``name`` if it is among the allowed names. If not, raise a ValueError that lists them."""
        if name not in names:
            raise ValueError(f"should be one of {', '.join(names)}")
        return name

    return AfterValidator(refuse_unknown_name)


#: A finite number, not in quotes, and small enough that products of a few do not overflow.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=-1e30, lt=1e30)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_refuse_boolean)]

#: For use in `Annotated`: text is accepted in any case, and made lower case.
LowerCase = cleaned(str.lower)
