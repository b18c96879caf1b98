"""The words and tables of a report, and those that say how a store was made."""

import json
from dataclasses import dataclass, field

import xarray as xr

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.intervals import realizations_needed
from mcflow.analysis.selection import text
from mcflow.common.flags import ADVICE, Flag, flag_name
from mcflow.report.tables.text import Table, percent
from mcflow.store.opening import CALIBRATION, dotted, nested

MOST_LABELS = 12
#: A change is claimed if chance would give it this seldom, in any of the tests made.
SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Findings:
    """``answer`` and ``leading`` open the page, under the ``cautions``. The figures draw ``shown``.

    So many ``opening_figures`` stand beside the answer.
    """

    shown: xr.Dataset
    cautions: list[str]
    answer: list[str]
    tables: list[Table]
    leading: list[Table] = field(default_factory=list)
    opening_figures: int = 0


def flag_cautions(counts: dict[Flag, int], total: int) -> list[str]:
    return [
        f"{'The inversion is' if total == 1 else f'{count:,} of {total:,} inversions'} "
        f"flagged {flag_name(flag)}: {ADVICE[flag]}."
        for flag, count in counts.items()
        if count
    ]


def calibration_cautions(inversion: xr.Dataset) -> list[str]:
    """Whether the calibration of observed data is unfinished, or too small."""
    if (cube := nested(inversion, CALIBRATION)) is None:
        return []
    if "level" not in inversion.coords:
        return ["The calibration is unfinished. If nothing is running, the same command resumes it."]
    count, needed = cube.sizes["realization"], realizations_needed(LEVELS[-1])
    words = f"The calibration has {count} realizations, and a {percent(LEVELS[-1])} bound needs {needed}."
    return [words] if count < needed else []


def provenance_tables(dataset: xr.Dataset) -> list[Table]:
    """What the page covers, which a selection can make less than the workflow asks for, and its sources."""
    attrs = dataset.attrs
    covered = [[str(dim), _labels(dataset[dim])] for dim in dataset.status.dims]
    inputs = [
        [key, record["name"], record.get("sha256", record["content"])]
        for key, records in json.loads(attrs["inputs"]).items()
        for record in records
    ]
    settings = dotted(json.loads(attrs["workflow"]))
    workflow = [
        [key, json.dumps(value, ensure_ascii=False)]
        for key, value in settings.items()
        if value not in (None, []) and not (key.startswith("truth.") and _has_no_erf(dataset, key))
    ]
    made = [["created", attrs["created"]], ["store format", str(attrs["format_version"])]]
    tables = [
        Table("On this page", rows=covered),
        Table("Inputs", ["key", "name", "SHA-256"], inputs),
        Table("Notes from reading the inputs", notes=attrs["notes"].splitlines()),
        Table("Workflow", rows=workflow),
        Table("Versions", rows=made + [list(pair) for pair in json.loads(attrs["versions"]).items()]),
    ]
    return [table for table in tables if table.rows or table.notes]


def _has_no_erf(dataset: xr.Dataset, key: str) -> bool:
    """The erf's defaults are in every workflow, but mean nothing for observed data or beside a table."""
    tabled = "truth.file" in json.loads(dataset.attrs["inputs"])
    return dataset.attrs["kind"] != "cube" or (tabled and key != "truth.file")


def _labels(axis: xr.DataArray) -> str:
    labels = axis.values
    if len(labels) > MOST_LABELS:
        return f"{len(labels):,}, from {text(labels[0])} to {text(labels[-1])}"
    return ", ".join(map(text, labels))
