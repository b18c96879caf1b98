"""What a method is: it declares its settings and variables, prepares a problem once, and solves batches."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.common.variables import Variable
from mcflow.inversion.design import Design, Forward
from mcflow.inversion.erf import Slope
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.two_d.design import Design2D

T = TypeVar("T")

#: A value for each of a method's settings, by name.
Choice = Mapping[str, Any]


@dataclass(frozen=True)
class Setting:
    """A key under ``[inversion]``. A list of values makes a dimension of the store.

    Attributes
    ----------
    kind
        The type of one value, with its limits, as pydantic checks it.
    always_listed
        Whether it is a dimension even with one value.
    usual
        Of a list of values, the one nearest to this in ratio stands for them all. Without it, the first.
    """

    name: str
    kind: Any
    default: Any
    meaning: str
    units: str = "1"
    always_listed: bool = False
    usual: float | None = None

    def reference(self, values: list[Any]) -> Any:
        """The value that stands for a list when only one can."""
        return min(values, key=lambda value: abs(np.log(value / self.usual))) if self.usual else values[0]


@dataclass(frozen=True)
class Setup:
    """What a method prepares its problem from.

    Attributes
    ----------
    values
        All that each setting will take.
    single
        Whether it will solve one data set only, in this process, so that tables would not pay.
    """

    design: Design
    fitter: ErfFitter
    values: Mapping[str, list[Any]]
    single: bool = False


@dataclass(frozen=True)
class Setup2D:
    """The same for a method that takes each odd coefficient by itself.

    Attributes
    ----------
    radius
        The grid of ``fitter``, and of the profiles that the method returns.
    profiles
        Whether the variables that have dimensions of their own are wanted.
    """

    design: Design2D
    radius: Floats
    fitter: ErfFitter
    values: Mapping[str, list[Any]]
    profiles: bool


@dataclass(frozen=True, eq=False)
class Batch:
    """Data sets with the same modes and errors, simulated or observed.

    Attributes
    ----------
    y : (batch, rank)
        The data in units of their errors, on the design's basis. For a profile Ω on the grid and no noise,
        y = ``design.triangle`` Ω / ``scale``.
    rest : (batch,)
        The squared length of what lies outside that basis.
    scale
        The factor on the design's errors.
    exact
        Whether the data have no noise.
    """

    y: Floats
    rest: Floats
    scale: float = 1.0
    exact: bool = False
    _kept: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """Work that several settings share: it is done for the first that asks."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]


@dataclass(frozen=True)
class Observed:
    """One observed data set in full, for `Method.diagnose`.

    ``depth`` is the radius down to which each datum reaches, or 0 if that is not known.
    """

    design: Design
    values: Floats
    depth: Floats
    batch: Batch
    fitters: Mapping[Slope, ErfFitter]


class Method(ABC):
    """An inversion method. An instance is one prepared problem, and is pickled for the workers.

    A method needs ``settings``, ``variables``, `__init__` and `solve`. The rest is optional.
    """

    #: Those that share the most work come first.
    settings: ClassVar[tuple[Setting, ...]] = ()
    #: What `solve` returns. A cube keeps those with dimensions of their own only with ``output.profiles``.
    variables: ClassVar[tuple[Variable, ...]]
    #: What `diagnose` and `predict` return.
    diagnostics: ClassVar[tuple[Variable, ...]] = ()
    predictions: ClassVar[tuple[Variable, ...]] = ()
    #: Settings that give a sound profile when others have failed.
    fallback: ClassVar[Choice] = {}
    #: A module that workers import as they start, to load its compiled code.
    preload: ClassVar[str] = ""

    @abstractmethod
    def __init__(self, setup: Setup) -> None:
        """Do all that does not depend on the data's values."""

    @abstractmethod
    def solve(self, batch: Batch, choice: Choice) -> Results:
        """The ``variables`` of each data set. None may depend on the others, even in its last digit."""

    def solved(self, batch: Batch, choice: Choice) -> Results:
        """`solve`, with the results kept in the batch for whoever asks again."""
        return batch.once((self, "solved", *choice.values()), lambda: self.solve(batch, choice))

    def at_latitude(self, results: Results, index: int) -> Results:
        """One latitude's part of the results: in one dimension, all of them."""
        return results

    def diagnose(self, observed: Observed, choice: Choice, solved: Results) -> Results:
        """What else helps to judge the inversion of observed data."""
        return {}

    def predict(self, design: Design, batch: Batch, choice: Choice, r_c: float) -> Results:
        """What theory says of a cell of a cube, from a batch of its exact data."""
        return {}

    @classmethod
    def coordinates(cls, forward: Forward) -> dict[Variable, np.ndarray | int]:
        """The labels, or only the length, of each dimension that its variables bring."""
        return {}

    @classmethod
    def alternatives(cls, choice: Choice) -> list[tuple[str, Any]]:
        """Other values that an analyst might as well have given a setting."""
        return []

    @classmethod
    def units(cls, values: Mapping[str, list[Any]]) -> dict[str, str]:
        """The units that depend on its settings, by variable."""
        return {}


class Method2D(Method):
    """A method that solves for all latitudes at once, from the y of a `Design2D`.

    Each result of `solve` has the latitudes of ``setup.values`` along its second axis, unless its variable is
    declared without them.
    """

    @abstractmethod
    def __init__(self, setup: Setup2D) -> None:
        """Do all that does not depend on the data's values."""

    @classmethod
    def grid(cls, radius: Floats) -> Floats:
        """The radii that its design should be on, given the workflow's."""
        return radius

    @classmethod
    def memory(cls, points: int, count: int) -> int:
        """About how many bytes a worker needs for so many radii and coefficients, if that can be much."""
        return 0

    @abstractmethod
    def components(self, batch: Batch, choice: Choice) -> Floats:
        """The Ω_s on `grid` that it finds for a batch of one, shape (count, points)."""

    def at_latitude(self, results: Results, index: int) -> Results:
        shared = {each.name for each in (*self.variables, *self.diagnostics) if "latitude" in each.without}
        return {name: values if name in shared else values[:, index] for name, values in results.items()}


def settings_of(methods: Iterable[type[Method]]) -> list[Setting]:
    """The settings of these methods, each once."""
    return list({each.name: each for method in methods for each in method.settings}.values())
