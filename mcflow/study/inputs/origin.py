"""Where a study's inputs came from, and what the user should know about how they were read."""

import hashlib
import logging
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import DOUBT_PREFIX, McflowWarning
from mcflow.common.in_memory import PathOrMemory
from mcflow.sun.models.model import SolarModel

log = logging.getLogger("mcflow")

#: At most so many notes, and so many warnings, about a list of files reach the terminal.
MOST_NOTES = 5
#: The first word of a note about a file that was skipped.
SKIPPED = "Skipped"
#: The hexadecimal digits that the hash of a source's detail keeps.
DETAIL_DIGITS = 12


@dataclass(frozen=True)
class Source:
    """One input of a study, as its store records it.

    Attributes
    ----------
    name
        The file's name without its folder, or a description if there is no file.
    content
        The hash of the numbers that were read. A store resumes only if this is unchanged.
    sha256
        The hash of the file's bytes, if there is a file.
    details
        What else the results depend on, by a name for messages: a short hash or a value. These must be
        unchanged too, wherever a store has them. Stores of the first releases have none.
    model_numbers
        Of a solar model, the hash of what its modes depend on. Unlike ``content``, a Dataset has its file's.
    """

    name: str
    content: str
    sha256: str | None = None
    details: Mapping[str, str] | None = None
    model_numbers: str | None = None

    @classmethod
    def from_path(
        cls, path: PathOrMemory | str, content: str, details: Mapping[str, str] | None = None
    ) -> Self:
        """Make the record by which a store identifies one input: its name and its hashes.

        ``content`` is the hash of the numbers that were read. If ``path`` is a file, its bytes are hashed
        too. ``details`` has anything else that the results depend on, by name, such as a model's G.
        """
        if not (isinstance(path, Path) and path.is_file()):
            return cls(path if isinstance(path, str) else path.name, content, details=details)
        with path.open("rb") as file:
            return cls(path.name, content, hashlib.file_digest(file, "sha256").hexdigest(), details)

    def has_numbers_of(self, other: Self) -> bool:
        """Whether two inputs have the same numbers, even if one was a file and the other in memory."""
        is_same_model = self.model_numbers is not None and self.model_numbers == other.model_numbers
        return self.content == other.content or is_same_model

    def as_dict(self) -> dict[str, Any]:
        """Return this input's name and hashes as a dict for JSON, without the fields that are None."""
        return {key: value for key, value in vars(self).items() if value is not None}


@dataclass
class Origin:
    """Where a study's inputs came from and how they were read. All of it ends in the store's attributes.

    Attributes
    ----------
    sources
        The inputs, by the workflow key that names them, such as "model.file".
    stand_ins
        The names of the built-in model and mode set, where they were used in place of files.
    notes
        Remarks for the user, including warnings and skipped files.
    corrections
        Ways in which these data are treated otherwise than in a store of format 1. They are part of a
        study's identity, so that such a store is not resumed with different data.
    model_record
        The attributes that say how the model compares with the data's frequencies, if they were compared.
    """

    sources: dict[str, list[Source]] = field(default_factory=dict)
    stand_ins: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    corrections: set[str] = field(default_factory=set)
    model_record: dict[str, str] = field(default_factory=dict)

    def warn(self, message: str) -> None:
        """Issue a warning now, and keep it as a note to show beside the result."""
        warnings.warn(message, McflowWarning, stacklevel=3)
        self.notes.append(f"{DOUBT_PREFIX} {message}")

    def note_skipped(self, faults: Iterable[str]) -> None:
        """Keep a note for each file that was skipped, from the error message that refused it."""
        self.notes += [f"{SKIPPED} {fault}" for fault in faults]

    def note_reading(self, label: str, notes: Iterable[str], is_one_of_many: bool) -> None:
        """Add ``notes`` on how one data set was read to those that are shown beside the results.

        If it ``is_one_of_many`` data sets, each note begins with its ``label``.
        """
        prefix = f"{label}: " if is_one_of_many else ""
        self.notes += [prefix + note for note in notes]

    def announce(self) -> None:
        """Log which built-in model or modes replace real files, and the first few notes on the reading.

        Warnings and skipped files are left out, since they were reported already.
        """
        if self.stand_ins:
            log.info("using the %s, in place of real files", " and the ".join(self.stand_ins))

        notes = [note for note in self.notes if not note.startswith((SKIPPED, DOUBT_PREFIX))]
        for note in notes[:MOST_NOTES]:
            log.info("%s", note)
        if len(notes) > MOST_NOTES:
            log.info("%d more notes are in the store's attributes", len(notes) - MOST_NOTES)


def digest_of(*arrays: Any) -> str:
    """The SHA-256 of some arrays' values, taken as little-endian doubles."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()


def detail_of(array: Floats | None) -> str:
    """Return a short hash of an array, or "none" for None, to tell later if an input has changed.

    It is taken in single precision, since the last bits of a computed value differ between CPUs.
    """
    if array is None:
        return "none"
    return digest_of(array.astype("f4"))[:DETAIL_DIGITS]


def model_source(path: PathOrMemory | None, model: SolarModel, uses_composition: bool = False) -> Source:
    """Make the record by which a store identifies its solar model: a name, hashes and the value of G.

    ``path`` is where the model was read from, or None. With ``uses_composition``, its mean molecular weight
    is hashed too.
    """
    if model.builtin:
        return Source(model.name, model.digest)
    details = {"G": f"{model.gravitational_constant:.7g}", "mass profile": detail_of(model.mass)}
    if uses_composition:
        details["composition"] = detail_of(model.molecular_weight)
    source = Source.from_path(path or model.name, model.digest, details)
    return replace(source, model_numbers=model.oscillation_digest)
