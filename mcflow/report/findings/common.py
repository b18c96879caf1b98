"""What the findings of every kind of store share."""

from dataclasses import dataclass, field

import xarray as xr

from mcflow.analysis.mc_error import IS_OPEN
from mcflow.analysis.significance import realizations_for_change, realizations_of
from mcflow.report.formatting import format_percent
from mcflow.report.tables.text import Table
from mcflow.store.names import CALIBRATION, CONSTANCY

#: It stands above the tables of a store that has too many settings to tabulate.
ONE_SETTING_NOTICE = Table("", notes=["One setting is tabulated here; `mcflow summary` gives them all."])


@dataclass(frozen=True)
class Findings:
    """The sentences and tables about one store, for the report's page or the terminal."""

    dataset: xr.Dataset  #: what the figures are drawn from
    cautions: list[str]  #: warnings to read before the answer
    answer: list[str]  #: paragraphs, with the most important first
    tables: list[Table] = field(default_factory=list)  #: the supporting tables
    answer_tables: list[Table] = field(default_factory=list)  #: the tables that stand with the answer
    answer_figure_count: int = 0  #: how many of the first figures stand with the answer


def open_verdict_sentences(results: xr.Dataset) -> list[str]:
    """List the sentences, stored in ``results``, on tests that are too close to their threshold to call.

    With another Monte-Carlo seed, each such test might or might not give a warning.
    """
    return str(results.attrs.get("open_verdicts", "")).splitlines()


def open_bound_sentences(at_levels: xr.Dataset, name: str, subject: str) -> list[str]:
    """Write a sentence for each end of a confidence interval that Monte-Carlo noise leaves in doubt.

    Such an end is bounded with some seeds, and not with others. ``at_levels`` is one result, which marks them
    by confidence level in NAME_lower_is_open and NAME_upper_is_open. Without those the list is empty.
    ``name`` is the parameter, and ``subject`` is what a sentence calls it, such as "the width".
    """
    sentences = []
    for end in ("lower", "upper"):
        is_open = at_levels.get(f"{name}_{end}{IS_OPEN}")
        if is_open is not None and is_open.any():
            levels = " and ".join(format_percent(level) for level in at_levels.level.values[is_open.values])
            bound = "a lower" if end == "lower" else "an upper"
            sentences.append(f"It is open whether {subject} has {bound} bound at {levels}, so none is given.")
    return sentences


def open_bounds_notes(shown: xr.Dataset) -> list[str]:
    """Write a table's note on how many confidence bounds are left out because they are in doubt.

    With another Monte-Carlo seed, such a bound might not exist. ``shown`` has the table's results. Returns a
    list of one note, or an empty one if there is no such bound.
    """
    count = sum(int(variable.sum()) for name, variable in shown.items() if str(name).endswith(IS_OPEN))
    if not count:
        return []
    subject = "One bound is" if count == 1 else f"{count:,} bounds are"
    return [f"{subject} open, and so left out: another seed might find none."]


def no_verdict_on_change(results: xr.Dataset) -> list[str]:
    """Say that ``results`` has too few realizations to test whether the tachocline changes with time.

    Returns a list with that one sentence, or an empty list if there are enough.
    """
    folder = CALIBRATION if results.attrs["kind"] == "inversion" else CONSTANCY
    realizations = realizations_of(results, folder)
    needed = realizations_for_change(results)
    if realizations >= needed:
        return []
    return [
        f"There are too few realizations to tell whether the tachocline changes over the epochs: the tests "
        f"need {needed:,}, and have {realizations:,}."
    ]
