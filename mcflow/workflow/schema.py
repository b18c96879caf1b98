"""The settings of a workflow file: its keys, their defaults, their limits and what they mean.

Each class is one section of the file. The manual's table of keys is made from these declarations.
"""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PrivateAttr,
    WrapValidator,
    create_model,
    model_validator,
)

from mcflow.common.in_memory import InMemory
from mcflow.common.value_types import LowerCase, NotNegative, Number, Positive, Whole, cleaned, one_of
from mcflow.inversion.erf import Slope
from mcflow.inversion.methods import DEFAULT_METHOD, METHODS
from mcflow.inversion.methods.interface import Method, Method2D, settings_of

#: The fewest and the most points of the inversion's grid.
MIN_POINTS = 10
MAX_POINTS = 1000
#: The most values that one key may list.
MAX_AXIS = 1000
#: Corbard et al. (1999) invert the sum of three coefficients, a₁ + a₃ + a₅.
DEFAULT_SUMMED_COEFFICIENTS = 3
#: By default, frequencies that differ from a model's by more than this fraction are another star's.
FREQUENCY_TOLERANCE = 0.05

T = TypeVar("T")


def listed(value: Any) -> list[Any]:
    """The values of a key as a list, whether the user gave one value or several."""
    return value if isinstance(value, list) else [value]


def _refuse_repeats(values: list[T]) -> list[T]:
    """Return the list as it is, or raise a ValueError that names the first repeated value."""
    for index, value in enumerate(values):
        if value in values[:index]:
            raise ValueError(f"lists {value} twice")
    return values


def _standard_unit_name(unit: str) -> str:
    """Spell a unit of frequency as "nHz" or "uHz", whatever its letter case and its sign for micro."""
    in_ascii = re.sub("[µμ]", "u", unit.lower())
    return in_ascii.replace("hz", "Hz")


def _let_memory_pass(value: Any, check_path: Callable[[Any], Path]) -> Path | InMemory:
    """Validate a setting that names an input: data in memory pass unchanged, all else must be a path.

    ``check_path`` is pydantic's validator of a path, and its result is returned.
    """
    return value if isinstance(value, InMemory) else check_path(value)


def _recorded_path(value: Path | InMemory) -> str:
    """Return an input as text for the saved settings: its path, or such as "model, in memory"."""
    return f"{value}, in memory" if isinstance(value, InMemory) else str(value)


if TYPE_CHECKING:
    InputFile = Path | InMemory
else:
    #: A file, for which a Python program may give a Dataset or a table.
    InputFile = Annotated[Path, WrapValidator(_let_memory_pass), PlainSerializer(_recorded_path)]

#: One value, or a list that becomes a dimension of the store.
Axis: TypeAlias = (
    T | Annotated[list[T], Field(min_length=1, max_length=MAX_AXIS), AfterValidator(_refuse_repeats)]
)

Degree = Annotated[Whole, Field(ge=0)]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
CoefficientCount = Annotated[Whole, Field(ge=1, le=100)] | Annotated[Literal["auto"], LowerCase]
GravitationalConstant = (
    Annotated[Number, Field(ge=6.6e-8, le=6.75e-8)] | Annotated[Literal["auto", "by-mass"], LowerCase]
)
SplittingUnit = Annotated[Literal["nHz", "uHz"] | None, cleaned(_standard_unit_name)]
Widths = Annotated[
    list[NotNegative], Field(min_length=2, max_length=MAX_AXIS), AfterValidator(_refuse_repeats)
]


class Section(BaseModel):
    """A table of a workflow file. It refuses unknown keys, and cannot be changed once it is checked."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class ObservationSettings(Section):
    """Which data to use, and how to read them."""

    file: InputFile | None = Field(
        default=None,
        description="A file of splittings, or a linear problem of your own. `run` takes only its modes "
        "and errors. Without it, the built-in mode set.",
    )
    format: Annotated[str, LowerCase] = Field(
        default="auto", description='The format of the data file. `"auto"` tells it from the content.'
    )
    columns: dict[str, str | int] | None = Field(
        default=None,
        description="For a table without known headings: each of mcflow's names, with the file's heading "
        "or the number of its column, from 1.",
    )
    unit: SplittingUnit = Field(
        default=None,
        description='The unit of the splittings, `"nHz"` or `"uHz"`. Set it if they are in µHz and no '
        "header says so, or if they are far from the Sun's on purpose.",
    )
    frame: Annotated[Literal["sidereal", "synodic"] | None, LowerCase] = Field(
        default=None,
        description='`"synodic"` adds 31.7 nHz to a₁. `"sidereal"` accepts splittings that only look '
        "synodic.",
    )
    l_min: Degree = Field(default=1, description="The lowest degree to use.")
    l_max: Degree | None = Field(default=None, description="The highest degree to use.")
    nu_min: NotNegative | None = Field(default=None, description="Use modes from this frequency up, in µHz.")
    nu_max: Positive | None = Field(default=None, description="Use modes under this frequency, in µHz.")
    coefficients: CoefficientCount = Field(
        default="auto",
        description='How many odd a-coefficients to use. `"auto"` is 3 for a method in one dimension, '
        "which sums them, and all for a method in two.",
    )
    finite_degree: bool = Field(
        default=True,
        description="Correct a₃, a₅, … for the mode's finite degree. Corbard et al. (1999) do not.",
    )
    latitude: Axis[Latitude] = Field(
        default=0.0, description="The latitude at which results are given, in degrees."
    )
    clip: Annotated[Number, Field(ge=2)] | None = Field(
        default=None,
        description="Leave out data whose residual is over this many σ, with `noise.scale` applied.",
    )
    average: bool = Field(
        default=False, description="Invert the error-weighted mean of the files as one data set."
    )
    group: Annotated[Whole, Field(ge=2)] | None = Field(
        default=None, description="For `tachocline`: also fit this many consecutive epochs together."
    )

    @property
    def summed(self) -> int:
        """How many odd a-coefficients a method in one dimension sums into each mode's splitting."""
        return DEFAULT_SUMMED_COEFFICIENTS if self.coefficients == "auto" else self.coefficients

    @property
    def fitted(self) -> int | None:
        """How many odd a-coefficients a method in two dimensions fits, or None for all in the file."""
        return None if self.coefficients == "auto" else self.coefficients


class ModelSettings(Section):
    """The solar model, or ready kernels in its place."""

    file: InputFile | None = Field(default=None, description="A solar model. Without it, the built-in Sun.")
    kernels: Annotated[list[InputFile], BeforeValidator(listed)] = Field(
        default=[],
        description="Ready kernels, in one file or a list. Modes without a kernel are left out and counted.",
    )
    seismic: bool = Field(
        default=False,
        description="Correct the model's radius, sound speed and density to the data's own frequencies "
        "before the kernels are made. For `tachocline` the default is true.",
    )
    frequency_tolerance: Positive = Field(
        default=FREQUENCY_TOLERANCE,
        description="Refuse data or kernels whose frequencies differ from the model's by more than this "
        "fraction.",
    )
    gravitational_constant: GravitationalConstant = Field(
        default="auto",
        description='The G that the model was computed with, in cgs units, such as 6.67232e-8. `"auto"` '
        'takes it from the file. `"by-mass"` guesses it from the mass, unless the file states it.',
    )


class GridSettings(Section):
    """The radii at which the profile is solved for."""

    points: Annotated[Whole, Field(ge=MIN_POINTS, le=MAX_POINTS)] = Field(
        default=100,
        description="The number of radii from 0 to 1. Equally many modes turn between each two of them.",
    )
    file: Path | None = Field(default=None, description="Your own radii instead: rising, one to a line.")


class TruthSettings(Section):
    """The Sun that `mcflow run` simulates."""

    sun: Annotated[Literal["profile", "solar", "peak"], LowerCase] = Field(
        default="profile",
        description='`"profile"` has the same rotation at every latitude, and `"solar"` varies with '
        'latitude. `"peak"` is a peak in the sound speed.',
    )
    omega0: Axis[Number] = Field(default=430.0, description="The rate under the tachocline, in nHz.")
    omega1: Axis[Number] = Field(default=460.0, description="The rate above the tachocline, in nHz.")
    r_c: Axis[Number] = Field(default=0.7, description="The tachocline's centre, in R☉.")
    alpha: Axis[Number] = Field(
        default=0.0,
        description="A slope of the rate, in nHz/R☉. It acts where `fit.slope` says, or above 0.7 if that "
        'is `"none"`.',
    )
    prolateness: Axis[Annotated[Number, Field(ge=-0.1, le=0.1)]] = Field(
        default=0.02, description='With `"solar"`: the centre at 60° less that at the equator, in R☉.'
    )
    width: Axis[NotNegative] = Field(
        default=[0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08],
        description="The tachocline's width, in R☉. A width of 0 is a step.",
    )
    file: Path | None = Field(
        default=None,
        description="A table of the rotation, against radius or against radius and latitude. It replaces "
        "the other keys of this section.",
    )


class NoiseSettings(Section):
    """The errors of the data."""

    scale: Axis[Annotated[NotNegative, Field(le=1e6)]] = Field(
        default=1.0,
        description="A factor on every error, in the noise and in the weights. 0 gives exact data, with "
        "the weights and the typical λ̄ of the stated errors.",
    )
    covariance: Path | None = Field(
        default=None, description="A file with the covariance matrix of the modes that are used."
    )
    decorrelate: bool = Field(
        default=True,
        description="Weight the data by the whole covariance matrix. If false, by its diagonal alone.",
    )
    systematic: Annotated[NotNegative, Field(le=1000)] = Field(
        default=0.2,
        description="For `tachocline` and the workflow `surface`: the rms of the systematic error at 3,400 "
        "µHz, in nHz.",
    )


class _MethodSelection(Section):
    """The one key under ``[inversion]`` that belongs to no single method."""

    method: Axis[Annotated[str, LowerCase, one_of(METHODS)]] = Field(
        default=DEFAULT_METHOD, description="The method of inversion."
    )


if TYPE_CHECKING:
    InversionSettings = _MethodSelection
else:
    # The other keys of this section are the settings that the methods declare.
    InversionSettings = create_model(
        "InversionSettings",
        __base__=_MethodSelection,
        __doc__="The method and its settings. A method does not use the keys of the others.",
        **{
            setting.name: (Axis[setting.kind], Field(setting.default, description=setting.meaning))
            for setting in settings_of(METHODS.values())
        },
    )


class FitSettings(Section):
    """What is measured on an inverted profile: the tachocline's erf, or the shear under the surface."""

    layer: Annotated[Literal["tachocline", "surface"], LowerCase] = Field(
        default="tachocline",
        description='The layer that `invert` measures. `"surface"` gives the shear under the surface, with '
        "the defaults of the workflow `surface`, and fits no erf.",
    )
    slope: Annotated[Slope, LowerCase] = Field(
        default="none",
        description='Where the fit has a slope beside its step: `"none"`, `"above"` r = 0.7, or '
        '`"everywhere"`.',
    )
    window: tuple[Number, Number] = Field(
        default=(0.4, 0.8), description="The first and the last radius of the fit, in R☉."
    )

    @model_validator(mode="after")
    def _require_rising_window(self) -> Self:
        """Return these settings, or raise ValueError unless the fit's range of radii has from < to."""
        if self.window[0] >= self.window[1]:
            raise ValueError(f"window = {list(self.window)} should be [from, to], rising")
        return self

    @property
    def true_slope(self) -> Slope:
        """Where a simulated rotation profile has its linear slope α: "above" 0.7 R☉, or "everywhere".

        It is where the erf fit has its own slope, and "above" if the fit has none.
        """
        return "above" if self.slope == "none" else self.slope


class CalibrationSettings(Section):
    """The simulations that give the errors of a result from observed data."""

    widths: Widths | None = Field(
        default=None,
        description="The true widths to simulate, in R☉. Without it, 13 from 0 to 0.24, which scale with "
        "`fit.window`; for `structure`, nine from 0.005 to 0.15.",
    )


class StructureSettings(Section):
    """The inversion of frequencies for the sound speed and the density."""

    splines: Annotated[Whole, Field(ge=4, le=100)] = Field(
        default=20, description="The number of cubic B-splines in the surface term, from 4 to 100."
    )
    second_term: bool = Field(default=False, description="Add a second surface term, in L²/ν².")
    peak_height: Annotated[Number, Field(gt=0, le=0.1)] = Field(
        default=0.005, description='With `truth.sun = "peak"`: the height of the peak, in δc²/c².'
    )


class OutputSettings(Section):
    """What a cube keeps."""

    profiles: bool = Field(default=False, description="Keep each realization's profile Ω(r).")


class Workflow(Section):
    """All the settings of a study."""

    seed: Annotated[Whole, Field(ge=0)] = Field(
        default=1999,
        description="The random seed. A realization's noise depends only on this and on its number.",
    )
    realizations: Annotated[Whole, Field(ge=1)] = Field(
        default=500,
        description="The number of simulated data sets in each cell of a cube, and at each true width of "
        "a calibration. With a `precision`, it is the number to start from.",
    )
    precision: Positive | None = Field(
        default=None,
        description="Add realizations until the Monte-Carlo error is this small, in R☉: that of the answer's "
        "limits or, in a cube, of the width's bias. `tachocline` and `structure` aim for 0.0005 unless "
        "`realizations` is set, or `structure` has over five files.",
    )
    observations: ObservationSettings = ObservationSettings()
    model: ModelSettings = ModelSettings()
    grid: GridSettings = GridSettings()
    truth: TruthSettings = TruthSettings()
    noise: NoiseSettings = NoiseSettings()
    inversion: InversionSettings = InversionSettings()
    fit: FitSettings = FitSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    structure: StructureSettings = StructureSettings()
    output: OutputSettings = OutputSettings()

    _chosen_keys: tuple[str, ...] = PrivateAttr(())

    @property
    def chosen_keys(self) -> tuple[str, ...]:
        """The dotted keys that the user has set on purpose, and so expects to have an effect."""
        return self._chosen_keys

    def with_chosen_keys(self, keys: Iterable[str]) -> Self:
        """Copy the settings, and record the dotted ``keys`` as those that the user has set on purpose."""
        workflow = self.model_copy()
        workflow._chosen_keys = tuple(dict.fromkeys(keys))
        return workflow

    def value_of(self, key: str) -> Any:
        """The value of a dotted key, such as "grid.points"."""
        section, _, name = key.partition(".")
        value = getattr(self, section)
        return getattr(value, name) if name else value

    @property
    def methods(self) -> dict[str, type[Method]]:
        """The classes of the methods that ``inversion.method`` asks for, by name."""
        return {name: METHODS[name] for name in listed(self.inversion.method)}

    @property
    def has_2d_method(self) -> bool:
        """Whether any chosen method inverts in radius and latitude at once, from each odd a-coefficient."""
        return any(issubclass(method, Method2D) for method in self.methods.values())

    @property
    def preload(self) -> list[str]:
        """The modules that workers should import as they start, to have the methods' code compiled."""
        return [method.preload for method in self.methods.values() if method.preload]
