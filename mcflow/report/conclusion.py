"""The text that a command prints when it has finished computing. It leads up to the answer."""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from mcflow.analysis.comparison import compares_methods
from mcflow.analysis.reference import reference_index
from mcflow.analysis.selection import label
from mcflow.analysis.structure.comparison import is_peak_study
from mcflow.report.findings.common import Findings
from mcflow.report.findings.cube import judge_cube
from mcflow.report.findings.peak_study import peak_findings
from mcflow.report.findings.structure import structure_findings
from mcflow.report.findings.surface import surface_findings
from mcflow.report.findings.tachocline import tachocline_findings
from mcflow.report.tables.cube import best_setting_table, summary_tables
from mcflow.report.tables.inversion import inversion_tables
from mcflow.report.tables.methods import comparison_table, comparison_tables, condition_dims
from mcflow.report.tables.text import as_text, wrap


def conclusion(results: xr.Dataset) -> str:
    """The text that `mcflow invert`, `tachocline` or `structure` prints about its results."""
    return findings_as_text(observed_findings(results))


def observed_findings(results: xr.Dataset) -> Findings:
    """Gather the tables, warnings and conclusions for `invert`, `tachocline` or `structure`."""
    find = _FINDINGS_BY_KIND[results.attrs["kind"]]
    return find(results)


def summary_findings(cube: xr.Dataset, summary: xr.Dataset) -> Findings:
    """Gather the tables that `mcflow summary` prints about the Monte-Carlo results ``cube``.

    ``summary`` has their statistics, from `mcflow.summarize`. A study of the sound-speed peak also gets
    warnings and conclusions.
    """
    tables = [*summary_tables(summary), *comparison_tables(cube, summary.attrs["level"])]
    if not is_peak_study(cube):
        return Findings(cube, cautions=[], answer=[], tables=tables)

    findings = peak_findings(cube)
    return replace(findings, tables=[*tables, *findings.tables])


def cube_conclusion(cube: xr.Dataset, store: str) -> str:
    """Write the text that `mcflow run` prints about its Monte-Carlo results, ``cube``.

    It has one table, any warnings, sentences on the best setting, and ``store``, the path of the results.
    """
    where_to_look = wrap(
        f"The cube is in {store}. `mcflow summary` has its full tables, and `mcflow report` its figures."
    )
    if is_peak_study(cube):
        return _join_paragraphs(findings_as_text(peak_findings(cube)), where_to_look)

    verdict = judge_cube(cube)
    if verdict.best_summary is None:
        table = ""
    elif compares_methods(cube):
        table = _methods_at_reference_conditions(cube, verdict.best_summary.attrs["level"])
    else:
        table = str(best_setting_table(verdict.best_summary, verdict.cube))

    cautions = "\n".join(wrap(caution) for caution in verdict.cautions)
    answer = wrap(" ".join(verdict.answer))
    return _join_paragraphs(table, cautions, answer, where_to_look)


def findings_as_text(findings: Findings) -> str:
    """Lay out a report's contents as text for a terminal: tables, any warnings, and last the result."""
    tables = as_text([*findings.tables, *findings.answer_tables])
    cautions = "\n".join(wrap(f"Caution: {caution}") for caution in findings.cautions)
    answer = "\n".join(wrap(paragraph) for paragraph in findings.answer)
    return _join_paragraphs(tables, cautions, answer)


#: For each kind of store that holds observed results, the function that finds what to print about it.
_FINDINGS_BY_KIND: dict[str, Callable[[xr.Dataset], Findings]] = {
    "structure": structure_findings,
    "inversion": lambda results: Findings(results, cautions=[], answer=[], tables=inversion_tables(results)),
    "tachocline": tachocline_findings,
    "surface": surface_findings,
}


def _methods_at_reference_conditions(cube: xr.Dataset, level: float) -> str:
    """Write the table that ranks the inversion methods of a Monte-Carlo ``cube``, as text.

    Of several latitudes or noise scales, only the default one to show is used. ``level`` is the confidence
    level of the intervals whose lengths are compared.
    """
    dims = condition_dims(cube)
    selected = cube.isel({dim: reference_index(cube, dim) for dim in dims})
    return str(comparison_table(selected, level, label(selected, dims)))


def _join_paragraphs(*paragraphs: str) -> str:
    """Join the paragraphs that are not empty, with a blank line between them."""
    return "\n\n".join(paragraph for paragraph in paragraphs if paragraph)
