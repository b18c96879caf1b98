"""What a method is: it declares its settings and variables, prepares a problem once, and solves batches.

    method = SomeMethod(setup)                  once, for one set of modes and errors
    results = method.solve(batch, choice)       for each batch of data sets, and each value of the settings

A method sees the data in a reduced form. Let d be the data, σ their stated errors, and K the matrix that
takes a profile Ω on the grid to its data. The `Design` in the setup has factorised K / σ = Q T, where Q, its
``basis``, has orthonormal columns, and T is its ``triangle``. A batch may multiply all the errors by a common
``scale``, and holds for each data set

    y    = Qᵀ d / (scale σ)             so that  y = T Ω / scale + noise of unit variance
    rest = |d / (scale σ) − Q y|²       so that  χ²(Ω) = |T Ω / scale − y|² + rest

y has ``rank`` elements, which is at most the number of grid points, however many data there are.
"""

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

#: One value for each of a method's settings, by the setting's name.
Choice = Mapping[str, Any]


@dataclass(frozen=True)
class Setting:
    """A method's workflow key under ``[inversion]``. Given a list of values, it is a dimension of the store.

    Attributes
    ----------
    name
        The key, which is also the name of that dimension.
    kind
        The type of one value, with its limits, as pydantic checks it.
    default
        The value in a workflow that gives none.
    meaning
        What the key does. Stores and the manual's table of keys show it, so it must stand alone.
    units
        {f} stands for the profile's units, and {r} for the radius'.
    always_listed
        Whether it is a dimension even with one value.
    usual
        A typical value, if the setting is a positive number. See `reference`.
    """

    name: str
    kind: Any
    default: Any
    meaning: str
    units: str = "1"
    always_listed: bool = False
    usual: float | None = None

    def reference(self, values: list[Any]) -> Any:
        """Pick one of this setting's listed ``values``, for work that is done once and not for each.

        Returns the one nearest in ratio to the setting's typical value, ``self.usual``, or the first if it
        has none.
        """
        if not self.usual:
            return values[0]
        return min(values, key=lambda value: abs(np.log(value / self.usual)))


@dataclass(frozen=True)
class Setup:
    """What a one-dimensional method prepares its problem from: everything but the data's values.

    Attributes
    ----------
    design
        The modes and their errors, as the matrices Q and T.
    fitter
        Fits the erf to profiles on the design's grid.
    values
        For each setting's name, all the values that `Method.solve` will be given.
    single
        Whether the method will solve one data set only, in this process, so that tables would not pay.
    """

    design: Design
    fitter: ErfFitter
    values: Mapping[str, list[Any]]
    single: bool = False


@dataclass(frozen=True)
class Setup2D:
    """What a `Method2D` prepares its problem from: everything but the data's values.

    Attributes
    ----------
    design
        The modes and their errors, for each odd coefficient by itself, on the method's own `Method2D.grid`.
    radius
        The grid of ``fitter``, and of the profiles that the method returns.
    fitter
        Fits the erf to the profile at each latitude.
    values
        For each setting's name, all the values that `Method.solve` will be given; and under "latitude", the
        latitudes of the results, in degrees.
    profiles
        Whether the variables that have dimensions of their own, such as maps, are wanted.
    """

    design: Design2D
    radius: Floats
    fitter: ErfFitter
    values: Mapping[str, list[Any]]
    profiles: bool


@dataclass(frozen=True, eq=False)
class Batch:
    """Data sets with the same modes and errors, simulated or observed, in the reduced form that methods take.

    Attributes
    ----------
    y : (batch, rank)
        The data in units of their errors, on the design's basis. For a profile Ω on the grid,
        y = ``design.triangle`` Ω / ``scale`` + noise of unit variance.
    rest : (batch,)
        The part of χ² that no profile removes: the squared length of what lies outside that basis.
    scale
        The errors of these data over the design's.
    exact
        Whether the data have no noise.
    """

    y: Floats
    rest: Floats
    scale: float = 1.0
    exact: bool = False
    _cache: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return ``make()``, which is called only the first time that this batch is asked for ``key``.

        Methods use it for work on the data that several values of their settings share.
        """
        if key not in self._cache:
            self._cache[key] = make()
        return self._cache[key]


@dataclass(frozen=True)
class Observed:
    """One observed data set in full, for `Method.diagnose`.

    Attributes
    ----------
    design
        Its modes and errors.
    values : (data,)
        The data themselves, in the profile's units.
    depth : (data,)
        The radius down to which each datum reaches, which is its mode's turning point, or 0 if not known.
    batch
        Its reduced form, as a batch of one.
    fitters
        An erf fitter for each option of the slope term that the fit's window allows.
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

    #: Its workflow keys. List them in the order in which they act, so that later ones can share work.
    settings: ClassVar[tuple[Setting, ...]] = ()
    #: What `solve` returns. A cube keeps those with dimensions of their own only with ``output.profiles``.
    variables: ClassVar[tuple[Variable, ...]]
    #: What `diagnose` returns.
    diagnostics: ClassVar[tuple[Variable, ...]] = ()
    #: What `predict` returns.
    predictions: ClassVar[tuple[Variable, ...]] = ()
    #: Values of its settings that give a sound profile when the workflow's have failed.
    fallback: ClassVar[Choice] = {}
    #: The name of a module that workers import as they start, to load the method's compiled code.
    preload: ClassVar[str] = ""

    @abstractmethod
    def __init__(self, setup: Setup) -> None:
        """Prepare the inversion: do all the work that does not depend on the data's values.

        ``setup`` holds the modes and errors, the erf fitter, and all the values that each setting will take.
        """

    @abstractmethod
    def solve(self, batch: Batch, choice: Choice) -> Results:
        """Invert a batch of data sets. ``choice`` gives one value for each setting, by name.

        Returns a dict with an array for each output that the class lists in ``variables``, such as the
        profile and its fitted width. The data sets lie along the first axis. No data set's result may depend
        on the others, even in its last digit: multiply with `reproducible.product`.
        """

    def solved(self, batch: Batch, choice: Choice) -> Results:
        """Invert a batch of data sets, or return the results that ``batch`` has cached from doing so.

        ``choice`` gives one value for each setting, by name. Returns the dict from `solve`: outputs such as
        the profile and its fitted width, with a row for each data set.
        """
        return batch.once((self, "solved", *choice.values()), lambda: self.solve(batch, choice))

    def at_latitude(self, results: Results, index: int) -> Results:
        """Return ``results`` unchanged: a one-dimensional method's arrays have no axis of latitude.

        A two-dimensional method overrides this, to select the latitude number ``index``.
        """
        return results

    def diagnose(self, observed: Observed, choice: Choice, solved: Results) -> Results:
        """Compute the arrays, by name, that help to judge the inversion of an observed data set.

        They are those that ``diagnostics`` declares; by default there are none. ``choice`` gives each
        setting's value, and ``solved`` is what `solve` returned for that data set with them.
        """
        return {}

    def predict(self, design: Design, batch: Batch, choice: Choice, r_c: float) -> Results:
        """Compute what theory expects of a simulation, such as formal errors, as arrays by name.

        They are those that ``predictions`` declares; by default there are none. ``design`` holds the modes
        and errors, and ``choice`` each setting's value. ``batch`` holds the noise-free data of one true
        profile, whose transition is centred at the radius ``r_c``.
        """
        return {}

    @classmethod
    def coordinates(cls, forward: Forward) -> dict[Variable, np.ndarray | int]:
        """Return the labels, or only the length, of each dimension that this method adds to the output.

        ``forward`` holds the grid of radii, and the radii at which kernels are given. By default there are
        none.
        """
        return {}

    @classmethod
    def alternatives(cls, choice: Choice) -> list[tuple[str, Any]]:
        """List other values of the settings that an analyst might as well have taken, as (name, value).

        ``choice`` gives the values in use, by name. Observed data are inverted again with each alternative,
        to show how much the result depends on it.
        """
        return []

    @classmethod
    def units(cls, values: Mapping[str, list[Any]]) -> dict[str, str]:
        """Return the units, by name, of outputs whose units depend on the settings. By default, none.

        ``values`` lists the values that each setting takes. For example, a gradient's units depend on the
        order of the penalised derivative.
        """
        return {}


class Method2D(Method):
    """A method that solves for all latitudes at once, from the reduced data y of a `Design2D`.

    Each result of `solve` has the latitudes of ``setup.values`` along its second axis, unless its variable is
    declared without them.
    """

    @abstractmethod
    def __init__(self, setup: Setup2D) -> None:
        """Prepare the inversion in radius and latitude: do all that does not depend on the data's values.

        ``setup`` holds the modes and errors, the grid and its erf fitter, and the values of the settings and
        latitudes.
        """

    @classmethod
    def grid(cls, radius: Floats) -> Floats:
        """Return the radii on which this method needs its forward matrices, given the user's grid.

        By default they are that grid, ``radius``, itself.
        """
        return radius

    @classmethod
    def memory(cls, points: int, count: int) -> int:
        """About how many bytes a worker needs for ``points`` radii and ``count`` odd coefficients.

        It may be 0 for a method that never needs much.
        """
        return 0

    @abstractmethod
    def components(self, batch: Batch, choice: Choice) -> Floats:
        """Invert a batch of one data set for the radial functions Ω_s of Ω(r, θ) = Σ Ω_s(r) ψ_s(θ).

        ``choice`` gives each setting's value. There is one Ω_s for each odd splitting coefficient, in nHz on
        the method's `grid`: the shape is (coefficients, points).
        """

    def at_latitude(self, results: Results, index: int) -> Results:
        """Select the latitude number ``index`` from each array (batch, latitudes, …) of ``results``.

        Returns the arrays by name. Those that have no axis of latitude are kept whole.
        """
        declared = (*self.variables, *self.diagnostics)
        shared = {variable.name for variable in declared if "latitude" in variable.without}
        return {name: values if name in shared else values[:, index] for name, values in results.items()}


def settings_of(methods: Iterable[type[Method]]) -> list[Setting]:
    """List the settings of these methods. A setting that several of them share is listed once."""
    by_name = {}
    for method in methods:
        for setting in method.settings:
            by_name[setting.name] = setting
    return list(by_name.values())
