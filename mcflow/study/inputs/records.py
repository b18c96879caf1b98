"""What a study has read, as it is kept and sent to the workers."""

import hashlib
import logging
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import DOUBT, McflowWarning
from mcflow.common.variables import Units
from mcflow.inversion.design import Design, Forward
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.kernels import Kernels, mode_rows
from mcflow.sun.splittings import Observations, Splittings, combine, weights
from mcflow.workflow import schema as keys

log = logging.getLogger("mcflow")

MOST_NOTES = 5
SOLAR = Units("nHz", "R_sun")

#: (epoch, latitude), by position.
CaseKey = tuple[int, int]


@dataclass(frozen=True)
class Source:
    """An input: its name, the hash of its numbers, which is what must not change, and that of its file."""

    name: str
    content: str
    sha256: str | None = None

    @classmethod
    def of(cls, path: Path | str, content: str) -> Self:
        if not (isinstance(path, Path) and path.is_file()):
            return cls(Path(path).name, content)
        with path.open("rb") as file:
            return cls(path.name, content, hashlib.file_digest(file, "sha256").hexdigest())

    def record(self) -> dict[str, str]:
        """As a store's attributes have it."""
        return {key: value for key, value in vars(self).items() if value is not None}


@dataclass
class Origin:
    """Where the inputs came from, by workflow key; what stood in for a file; and how the files were read."""

    sources: dict[str, list[Source]] = field(default_factory=dict)
    stand_ins: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: Where these data are treated otherwise than format 1's mcflow did, so that its stores do not resume.
    corrections: set[str] = field(default_factory=set)

    def doubt(self, words: str) -> None:
        """Warn of it now, and keep it to show beside the result."""
        warnings.warn(words, McflowWarning, stacklevel=3)
        self.notes.append(f"{DOUBT} {words}")

    def announce(self) -> None:
        """Tell the user."""
        if self.stand_ins:
            log.info("using the %s, in place of real files", " and the ".join(self.stand_ins))
        notes = [note for note in self.notes if not note.startswith(("Skipped", DOUBT))]
        for note in notes[:MOST_NOTES]:
            log.info("%s", note)
        if len(notes) > MOST_NOTES:
            log.info("%d more notes are in the store's attributes", len(notes) - MOST_NOTES)


class Modes(NamedTuple):
    """Every mode that any data set uses. The frequency is the model's."""

    l: Ints
    n: Ints
    frequency: Floats
    turning_point: Floats


@dataclass
class Epoch:
    """One data set. ``label`` is its date if the names of all files give one, and else its file's name."""

    label: str
    splittings: Splittings
    settings: keys.Observations
    #: The l and n of the kernels that were given, if they are not computed. Other modes are left out.
    ready: tuple[Ints, Ints] | None
    #: For the methods in two dimensions, if they get more coefficients than ``splittings`` has.
    extended: Splittings | None = None
    #: The l and n of the modes that every epoch has, if only those are used.
    shared: tuple[Ints, Ints] | None = None

    @cached_property
    def selected(self) -> Observations:
        """Every selected mode, with its a₁ alone. A sum of more coefficients may have to leave some out."""
        return self.observe(0.0, 1)

    @cached_property
    def summed(self) -> list[Observations]:
        """One splitting per mode, at each of the workflow's latitudes."""
        return [self.observe(latitude) for latitude in keys.listed(self.settings.latitude)]

    def observe(self, latitude: float, coefficients: int | None = None) -> Observations:
        """One splitting per selected mode."""
        observed = combine(
            self.splittings,
            latitude=latitude,
            coefficients=coefficients or self.settings.summed,
            **self.settings.model_dump(include={"finite_degree", "l_min", "l_max", "nu_min", "nu_max"}),
        )
        for modes, reason in (
            (self.ready, "no kernel in model.kernels"),
            (self.shared, "not in every epoch"),
        ):
            if modes is not None:
                observed = without(observed, mode_rows(*modes, observed.l, observed.n) < 0, reason)
        return observed

    def weights(self, observed: Observations, latitude: float, count: int) -> Floats:
        """What takes ``count`` odd coefficients to the splittings of these modes, shape (modes, count).

        A ready splitting is taken for the sectoral one, which is the sum of them all.
        """
        if self.splittings.ready:
            return np.ones((len(observed.l), count))
        rows = mode_rows(self.splittings.l, self.splittings.n, observed.l, observed.n)
        summed = self.splittings.errors[rows, : 2 * self.settings.summed : 2] > 0
        found = summed * weights(observed.l, summed.shape[1], latitude, self.settings.finite_degree)
        return np.pad(found, ((0, 0), (0, count - found.shape[1])))


def without(observed: Observations, dropped: np.ndarray, reason: str) -> Observations:
    """The observations less some modes, which are counted under ``reason``."""
    if not dropped.any():
        return observed
    kept = {
        name: getattr(observed, name)[~dropped] for name in ("l", "n", "frequency", "line", "value", "sigma")
    }
    return replace(observed, left_out=observed.left_out | {reason: int(dropped.sum())}, **kept)


@dataclass(frozen=True, eq=False)
class Case:
    """One data set at one latitude. ``rows`` are its modes among those of the whole study."""

    observed: Observations
    rows: Ints
    covariance: Floats | None = None
    decorrelate: bool = True

    @property
    def sigma(self) -> Floats:
        return self.observed.sigma if self.covariance is None else np.sqrt(np.diag(self.covariance))

    def design(self, forward: Forward) -> Design:
        """Factorise it. A design is too large to keep for each of hundreds of cases."""
        return Design(forward, self.rows, self.sigma, self.covariance, self.decorrelate)

    def without(self, dropped: np.ndarray, reason: str) -> Self:
        """The case less some modes, which are counted under ``reason``."""
        kept = ~dropped
        covariance = None if self.covariance is None else self.covariance[np.ix_(kept, kept)]
        observed = without(self.observed, dropped, reason)
        return replace(self, observed=observed, rows=self.rows[kept], covariance=covariance)


@dataclass
class Inputs:
    """All that a study reads. A problem that is given as arrays has no ``epochs`` and no ``modes``."""

    forward: Forward
    origin: Origin
    cases: dict[CaseKey, Case] = field(default_factory=dict)
    epochs: list[Epoch] = field(default_factory=list)
    modes: Modes | None = None
    units: Units = SOLAR
    has_values: bool = True
    #: The model and its kernels as they were read. Workers get neither.
    sun: tuple[SolarModel, Kernels] | None = None

    def design(self, key: CaseKey = (0, 0)) -> Design:
        return self.cases[key].design(self.forward)

    def for_workers(self, coefficients: int) -> Self:
        """Without the kernels, and with only so many odd coefficients of each file."""
        epochs = [replace(each, splittings=each.splittings.up_to(coefficients)) for each in self.epochs]
        return replace(self, forward=self.forward.without_kernels(), epochs=epochs, sun=None)

    def on_all_modes(self, case: Case, values: np.ndarray) -> np.ndarray:
        """A case's values, along the last axis, among all the study's modes: NaN or false for the others."""
        shape = (*values.shape[:-1], len(self.forward.response))
        full = np.zeros(shape, bool) if values.dtype == bool else np.full(shape, np.nan)
        full[..., case.rows] = values
        return full
