"""The cautions that any kind of store can have. A caution is a sentence that warns of a doubtful answer."""

import xarray as xr

from mcflow.analysis.significance import realizations_needed, too_few_realizations
from mcflow.common.errors import DOUBT_PREFIX
from mcflow.common.flags import ADVICE, Flag, flag_name
from mcflow.report.formatting import format_percent
from mcflow.store.names import BAND, CALIBRATION
from mcflow.store.opening import open_inner_cube

HOW_TO_RESUME = "If nothing is running, the same command resumes it."


def input_notes(dataset: xr.Dataset) -> list[str]:
    """List warnings about the inputs of the results in ``dataset``, as sentences.

    They say where built-in data, such as the built-in Sun, stood in for real files, which files were skipped,
    and what is doubtful in the rest.
    """
    notes = []
    stand_ins = dataset.attrs.get("stand_ins")
    if stand_ins:
        notes.append(f"Computed with stand-ins for real files: {stand_ins}.")

    stored_notes = dataset.attrs.get("notes", "").splitlines()
    notes += [note for note in stored_notes if note.startswith(("Skipped", DOUBT_PREFIX))]
    return notes


def flag_cautions(counts: dict[Flag, int], flags: Flag, total: int) -> list[str]:
    """A sentence of advice for each of ``flags`` that was raised.

    ``counts`` says how many of the ``total`` inversions have each flag.
    """
    cautions = []
    for flag in flags:
        if counts[flag]:
            subject = "The inversion is" if total == 1 else f"{counts[flag]:,} of {total:,} inversions"
            cautions.append(f"{subject} flagged {flag_name(flag)}: {ADVICE[flag]}.")
    return cautions


def calibration_cautions(results: xr.Dataset) -> list[str]:
    """Warn if the simulations that give observed ``results`` their errors are unfinished, or too few.

    Returns the warnings as a list of sentences, which is empty if all is well or nothing was simulated.
    """
    if all(open_inner_cube(results, folder) is None for folder in (CALIBRATION, BAND)):
        return []
    if "level" not in results.coords:  # the confidence levels are stored last, with the intervals
        return [f"The calibration is unfinished. {HOW_TO_RESUME}"]
    return too_few_realizations(results)


def level_cautions(realizations: int, level: float, subject: str) -> list[str]:
    """Warn if the Monte-Carlo ``realizations`` are too few for a confidence ``level`` such as 0.95.

    ``subject`` is what has that level, "range" or "interval". Returns a list of one sentence, or an empty
    one.
    """
    needed = realizations_needed(level)
    if realizations >= needed:
        return []
    return [f"A {format_percent(level)} {subject} needs {needed:,} realizations or more to be trusted."]
