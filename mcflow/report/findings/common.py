"""What the findings of every kind of store share."""

from dataclasses import dataclass, field

import xarray as xr

from mcflow.analysis.significance import realizations_for_change, realizations_of
from mcflow.report.tables.text import Table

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


def no_verdict_on_change(results: xr.Dataset) -> list[str]:
    """Say that ``results`` has too few realizations to test whether the tachocline changes with time.

    Returns a list with that one sentence, or an empty list if there are enough.
    """
    realizations = realizations_of(results)
    needed = realizations_for_change(results)
    if realizations >= needed:
        return []
    return [
        f"There are too few realizations to tell whether the tachocline changes over the epochs: the tests "
        f"need {needed:,}, and have {realizations:,}."
    ]
