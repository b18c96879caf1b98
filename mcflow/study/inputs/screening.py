"""How a list of data sets is checked, skipped and labelled, for splittings and frequencies alike.

Nothing here opens a file. A caller supplies the step that turns a source into a record, and its own checks:

    candidates = Candidates.from_sources(paths).convert(read)
    candidates = candidates.check(against_the_model).without_duplicates(lambda record: record)
    records = candidates.accept(skip_bad)
    labels = epoch_labels([record.path for record in records])

A step refuses a data set by raising `McflowError`. The other data sets go on through the remaining steps, so
that one message can name every fault.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from mcflow.common.errors import McflowError
from mcflow.common.in_memory import PathOrMemory
from mcflow.sun.splittings import epoch_of

log = logging.getLogger("mcflow")

Record = TypeVar("Record")
Converted = TypeVar("Converted")

SKIP_ADVICE = "--skip-bad (skip_bad=True) goes on with the other files."


class Identifiable(Protocol):
    """A record that knows where it came from, and has a hash of its numbers."""

    @property
    def path(self) -> PathOrMemory:
        """The file, or the data in memory, that this data set was read from. Error messages name it."""

    @property
    def digest(self) -> str:
        """A hash of this data set's numbers, which is equal for two copies of the same data."""


@dataclass(frozen=True)
class Candidates(Generic[Record]):
    """The data sets that have passed every check so far, and the error messages of those that have not.

    Both ``passed`` and ``refused`` are keyed by the data set's position in the user's list.
    """

    passed: dict[int, Record]
    refused: dict[int, str]

    @staticmethod
    def from_sources(sources: Iterable[Converted]) -> "Candidates[Converted]":
        """Begin checking a list of data sets, such as paths of files: all have passed, none is refused."""
        return Candidates(dict(enumerate(sources)), {})

    @property
    def records(self) -> list[Record]:
        """The data sets that have passed so far, in the user's order."""
        return list(self.passed.values())

    @property
    def faults(self) -> list[str]:
        """The error message of each refused data set, in the user's order."""
        return [self.refused[position] for position in sorted(self.refused)]

    def convert(self, step: Callable[[Record], Converted]) -> "Candidates[Converted]":
        """Apply ``step``, such as reading a file, to each data set that has passed the checks so far.

        Returns new candidates that hold its results. A data set for which it raises `McflowError` joins the
        refused ones, with that message.
        """
        passed = {}
        refused = dict(self.refused)
        for position, record in self.passed.items():
            try:
                passed[position] = step(record)
            except McflowError as error:
                refused[position] = str(error)
        return Candidates(passed, refused)

    def check(self, test: Callable[[Record], object]) -> "Candidates[Record]":
        """Apply ``test`` to each data set that has passed so far, and return the updated candidates.

        One for which it raises `McflowError` joins the refused ones, with that message. The others stay as
        they are.
        """
        return self.less_those_refused_in(self.convert(test))

    def less_those_refused_in(self, later: "Candidates[Converted]") -> "Candidates[Record]":
        """Return these data sets, with those that failed a later check moved among the refused ones.

        ``later`` is the same list after further steps, which may have converted its items. Those that passed
        are returned in their present form.
        """
        return Candidates({position: self.passed[position] for position in later.passed}, later.refused)

    def without_duplicates(self, content_of: Callable[[Record], Identifiable]) -> "Candidates[Record]":
        """Return the candidates with each data set refused whose numbers are those of an earlier one.

        ``content_of(data_set)`` gives an object with its ``path``, and the hash of its numbers as ``digest``.
        """
        path_by_digest: dict[str, PathOrMemory] = {}

        def refuse_if_seen(record: Record) -> None:
            """Raise an error if an earlier data set had the same numbers, and else remember this one."""
            content = content_of(record)
            if content.digest in path_by_digest:
                raise McflowError(f"{content.path}: the same data as {path_by_digest[content.digest]}")
            path_by_digest[content.digest] = content.path

        return self.check(refuse_if_seen)

    def accept(self, skip_bad: bool) -> list[Record]:
        """Return the data sets that passed every check, or raise one error that names all the faults.

        With ``skip_bad`` the faults are only logged, as long as at least one data set is left.
        """
        if self.refused and not self.passed:
            raise McflowError("\n".join(self.faults))
        if self.refused and not skip_bad:
            raise McflowError("\n".join([*self.faults, SKIP_ADVICE]))
        for fault in self.faults:
            log.warning("skipped %s", fault)
        return self.records


def refuse_folder(path: PathOrMemory) -> None:
    """Raise an error if the user has named a folder where a data file belongs."""
    if isinstance(path, Path) and path.is_dir():
        raise McflowError(f"{path}: a folder; name the files in it, as in {path}/*")


def too_few_modes(path: PathOrMemory, count: int, minimum: int, left_out: Sequence[str]) -> McflowError:
    """Make the error for a data set that has only ``count`` usable modes, and needs ``minimum``.

    Each phrase of ``left_out`` says how many other modes were left out for one reason.
    """
    message = f"{path}: too few modes: {count} to invert, where the least is {minimum}"
    if left_out:
        message += f". Left out: {'; '.join(left_out)}"
    return McflowError(message)


def have_distinct_dates(paths: Sequence[PathOrMemory]) -> bool:
    """Whether every file's name gives a date, and no two give the same."""
    dates = [epoch_of(path) for path in paths]
    return None not in dates and len(set(dates)) == len(paths)


def epoch_labels(paths: Sequence[PathOrMemory]) -> list[str]:
    """A unique label for each file: the dates in the names, or else the names, or else the whole paths."""
    if have_distinct_dates(paths):
        return [str(epoch_of(path)) for path in paths]
    names = [path.name for path in paths]
    if len(set(names)) == len(paths):
        return names
    return [str(path) for path in paths]


def sorted_by_date(records: Sequence[Record], path_of: Callable[[Record], PathOrMemory]) -> list[Record]:
    """Sort records by the date in their files' names. If any name has no date, they keep their order."""
    if any(epoch_of(path_of(record)) is None for record in records):
        return list(records)
    return sorted(records, key=lambda record: str(epoch_of(path_of(record))))
