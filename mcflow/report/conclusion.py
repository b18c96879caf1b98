"""What the commands that compute print. Each ends on its answer."""

import textwrap

import xarray as xr

from mcflow.analysis.comparison import compares_methods
from mcflow.analysis.reference import reference_index
from mcflow.analysis.selection import is_setting, label, text
from mcflow.analysis.structure.comparison import is_peak_study
from mcflow.report.figures.view import spaced
from mcflow.report.findings.common import Findings
from mcflow.report.findings.cube import verdict
from mcflow.report.findings.structure import peak_findings, structure_findings
from mcflow.report.findings.tachocline import tachocline_answer, tachocline_cautions
from mcflow.report.tables.cube import comparison_table
from mcflow.report.tables.inversion import inversion_tables
from mcflow.report.tables.tachocline import tachocline_tables
from mcflow.report.tables.text import Table, as_text, measured, number, percent, rows_of, units_of

COLUMNS = 100
MOST_ROWS = 12


def cube_conclusion(cube: xr.Dataset, store: str) -> str:
    """The table of the best setting or of the methods, any cautions, and last the answer."""
    more = f"The cube is in {store}. `mcflow summary` has its full tables, and `mcflow report` its figures."
    if is_peak_study(cube):
        return f"{in_words(peak_findings(cube))}\n\n{wrapped(more)}"
    found = verdict(cube)
    table = []
    if found.best is not None and compares_methods(cube):
        conditions = [dim for dim in ("latitude", "scale") if dim in cube.dims]
        one = cube.isel({dim: reference_index(cube, dim) for dim in conditions})
        table = [str(comparison_table(one, found.best.attrs["level"], label(one, conditions)))]
    elif found.best is not None:
        table = [str(_table(found.best, found.shown))]
    parts = [*table, "\n".join(map(wrapped, found.cautions)), wrapped(" ".join(found.answer)), wrapped(more)]
    return "\n\n".join(filter(None, parts))


def conclusion(results: xr.Dataset) -> str:
    """That of any command for observed data."""
    return OF_OBSERVED_DATA[results.attrs["kind"]](results)


def _of_tachocline(store: xr.Dataset) -> str:
    """The tables of a fitted tachocline, any cautions, and last the answer."""
    cautions = "\n".join(wrapped(f"Caution: {each}") for each in tachocline_cautions(store))
    parts = [as_text(tachocline_tables(store)), cautions, "\n".join(map(wrapped, tachocline_answer(store)))]
    return "\n\n".join(filter(None, parts))


def in_words(found: Findings) -> str:
    """The tables, any cautions, and last the answer."""
    cautions = "\n".join(wrapped(f"Caution: {each}") for each in found.cautions)
    parts = [as_text([*found.tables, *found.leading]), cautions, "\n".join(map(wrapped, found.answer))]
    return "\n\n".join(filter(None, parts))


OF_OBSERVED_DATA = {
    "structure": lambda store: in_words(structure_findings(store)),
    "inversion": lambda store: as_text(inversion_tables(store)),
    "tachocline": _of_tachocline,
}


def wrapped(words: str) -> str:
    """A paragraph in lines that fit a terminal."""
    return textwrap.fill(words, COLUMNS, break_long_words=False, break_on_hyphens=False)


def _table(best: xr.Dataset, cube: xr.Dataset) -> Table:
    along = "radius" if "radius" in best["mean"].dims else "width"
    best = best.isel({dim: reference_index(cube, str(dim)) for dim in best["mean"].dims if dim != along})
    best = best.isel({along: spaced(best[along].values, MOST_ROWS)})
    rows = [
        {"true width" if along == "width" else along: text(round(row[along], 4))}
        | {name: measured(row[name], row[f"{name}_error"], compact=True) for name in ("mean", "bias")}
        | {f"{percent(best.attrs['level'])} range": f"{number(row['lower'])} to {number(row['upper'])}"}
        | {
            name: measured(row[name.lower()], row[f"{name.lower()}_error"], True)
            for name in ("spread", "RMSE")
        }
        | {"flagged": f"{100 * row['flagged'] / max(row['computed'], 1):.0f}%"}
        for row in rows_of(best, [along])
    ]
    fixed = [
        dim
        for dim, size in cube.status.sizes.items()
        if dim not in (along, "realization") and (size > 1 or is_setting(dim))
    ]
    units = units_of(best["mean"])
    title = (
        best.attrs["parameter"] + f" in {units}" * bool(units) + f", at {label(best, fixed)}" * bool(fixed)
    )
    note = "In brackets: the Monte-Carlo error of the last digits."
    return Table.of(wrapped(title), rows, [note])
