"""The settings of a workflow file: its keys, their defaults and their limits."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    create_model,
    model_validator,
)

from mcflow.common.value_types import LowerCase, NotNegative, Number, Positive, Whole, cleaned, one_of
from mcflow.inversion.erf import Slope
from mcflow.inversion.methods import DEFAULT_METHOD, METHODS
from mcflow.inversion.methods.interface import Method, Method2D, settings_of

MIN_POINTS, MAX_POINTS = 10, 1000
MAX_AXIS = 1000
#: The paper's sum is a₁ + a₃ + a₅.
SUMMED = 3

T = TypeVar("T")


def _distinct(values: list[T]) -> list[T]:
    for i, value in enumerate(values):
        if value in values[:i]:
            raise ValueError(f"lists {value} twice")
    return values


#: One value, or a list that becomes a dimension of the store.
Axis: TypeAlias = T | Annotated[list[T], Field(min_length=1, max_length=MAX_AXIS), AfterValidator(_distinct)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Observations(Section):
    file: Path | None = None
    format: Annotated[str, LowerCase] = "auto"
    columns: dict[str, str | int] | None = None
    unit: Annotated[
        Literal["nHz", "uHz"] | None,
        cleaned(lambda unit: re.sub("[µμ]", "u", unit.lower()).replace("hz", "Hz")),
    ] = None
    frame: Annotated[Literal["sidereal", "synodic"] | None, LowerCase] = None
    l_min: Annotated[Whole, Field(ge=0)] = 1
    l_max: Annotated[Whole, Field(ge=0)] | None = None
    nu_min: NotNegative | None = None
    nu_max: Positive | None = None
    coefficients: Annotated[Whole, Field(ge=1, le=100)] | Annotated[Literal["auto"], LowerCase] = "auto"
    finite_degree: bool = True
    latitude: Axis[Annotated[Number, Field(ge=-90, le=90)]] = 0.0
    clip: Annotated[Number, Field(ge=2)] | None = None
    average: bool = False
    group: Annotated[Whole, Field(ge=2)] | None = None

    @property
    def summed(self) -> int:
        """How many odd coefficients a method in one dimension sums."""
        return SUMMED if self.coefficients == "auto" else self.coefficients

    @property
    def fitted(self) -> int | None:
        """How many a method in two dimensions takes; None for all."""
        return None if self.coefficients == "auto" else self.coefficients


class Model(Section):
    file: Path | None = None
    kernels: Annotated[list[Path], BeforeValidator(lambda v: v if isinstance(v, list) else [v])] = []
    frequency_tolerance: Positive = 0.05


class Grid(Section):
    points: Annotated[Whole, Field(ge=MIN_POINTS, le=MAX_POINTS)] = 100
    file: Path | None = None


class Truth(Section):
    sun: Annotated[Literal["profile", "solar", "peak"], LowerCase] = "profile"
    omega0: Axis[Number] = 430.0
    omega1: Axis[Number] = 460.0
    r_c: Axis[Number] = 0.7
    alpha: Axis[Number] = 0.0
    prolateness: Axis[Annotated[Number, Field(ge=-0.1, le=0.1)]] = 0.02
    width: Axis[NotNegative] = [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08]
    file: Path | None = None


class Noise(Section):
    scale: Axis[Annotated[NotNegative, Field(le=1e6)]] = 1.0
    covariance: Path | None = None
    decorrelate: bool = True
    systematic: Annotated[NotNegative, Field(le=1000)] = 0.2


class _Inversion(Section):
    method: Axis[Annotated[str, LowerCase, one_of(METHODS)]] = DEFAULT_METHOD


if TYPE_CHECKING:
    Inversion = _Inversion
else:  # its other keys are the settings that the methods declare
    Inversion = create_model(
        "Inversion",
        __base__=_Inversion,
        **{each.name: (Axis[each.kind], each.default) for each in settings_of(METHODS.values())},
    )


class Fit(Section):
    slope: Annotated[Slope, LowerCase] = "none"
    window: tuple[Number, Number] = (0.4, 0.8)

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.window[0] >= self.window[1]:
            raise ValueError(f"window = {list(self.window)} should be [from, to], rising")
        return self

    @property
    def true_slope(self) -> Slope:
        """Where a true profile's α acts: where the fit's does, or above 0.7 if the fit has none."""
        return "above" if self.slope == "none" else self.slope


class Calibration(Section):
    widths: (
        Annotated[list[NotNegative], Field(min_length=2, max_length=MAX_AXIS), AfterValidator(_distinct)]
        | None
    ) = None


class Structure(Section):
    splines: Annotated[Whole, Field(ge=4, le=100)] = 20
    second_term: bool = False
    peak_height: Annotated[Number, Field(gt=0, le=0.1)] = 0.005


class Output(Section):
    profiles: bool = False


class Workflow(Section):
    """A whole workflow; docs/workflow.md describes each key."""

    seed: Annotated[Whole, Field(ge=0)] = 1999
    realizations: Annotated[Whole, Field(ge=1)] = 500
    observations: Observations = Observations()
    model: Model = Model()
    grid: Grid = Grid()
    truth: Truth = Truth()
    noise: Noise = Noise()
    inversion: Inversion = Inversion()
    fit: Fit = Fit()
    calibration: Calibration = Calibration()
    structure: Structure = Structure()
    output: Output = Output()

    @property
    def methods(self) -> dict[str, type[Method]]:
        """The methods that it asks for, by name."""
        return {name: METHODS[name] for name in listed(self.inversion.method)}

    @property
    def has_2d_method(self) -> bool:
        return any(issubclass(method, Method2D) for method in self.methods.values())

    @property
    def preload(self) -> list[str]:
        """The modules that workers should import as they start."""
        return [method.preload for method in self.methods.values() if method.preload]


def listed(value: Any) -> list[Any]:
    """An axis' values."""
    return value if isinstance(value, list) else [value]
