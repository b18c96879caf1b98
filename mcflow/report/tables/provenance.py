"""The tables at the foot of a report, which say how its store was made."""

import json

import xarray as xr

from mcflow.analysis.selection import text
from mcflow.report.tables.text import Table
from mcflow.store.opening import dotted_settings

#: Of a dimension with more labels than this, only the first and last are given.
MAX_LISTED_LABELS = 12


def provenance_tables(dataset: xr.Dataset) -> list[Table]:
    """Make the tables that say where the results in ``dataset`` came from.

    They list the labels shown on each dimension, the input files, notes from reading those, the settings, and
    the packages' versions.
    """
    # A selection can make this less than the workflow asks for.
    covered = [[str(dim), _list_labels(dataset[dim])] for dim in dataset.status.dims]
    tables = [
        Table("On this page", rows=covered),
        _inputs_table(dataset),
        Table("Notes from reading the inputs", notes=dataset.attrs["notes"].splitlines()),
        _workflow_table(dataset),
        _versions_table(dataset),
    ]
    return [table for table in tables if table.rows or table.notes]


def _list_labels(coordinate: xr.DataArray) -> str:
    """List a coordinate's labels or, if they are many, give their number and the first and last."""
    labels = coordinate.values
    if len(labels) > MAX_LISTED_LABELS:
        return f"{len(labels):,}, from {text(labels[0])} to {text(labels[-1])}"
    return ", ".join(map(text, labels))


def _inputs_table(dataset: xr.Dataset) -> Table:
    """Tabulate each input file of a store, with the workflow key that names it and its checksum."""
    rows = []
    for key, records in json.loads(dataset.attrs["inputs"]).items():
        for record in records:
            checksum = record.get("sha256", record["content"])
            rows.append([key, record["name"], checksum])
    return Table("Inputs", ["key", "name", "SHA-256"], rows)


def _workflow_table(dataset: xr.Dataset) -> Table:
    """Tabulate the workflow keys that made a store, leaving out those that are empty or had no effect."""
    settings = dotted_settings(json.loads(dataset.attrs["workflow"]))
    rows = [
        [key, json.dumps(value, ensure_ascii=False)]
        for key, value in settings.items()
        if value not in (None, []) and not _is_unused_truth_key(dataset, key)
    ]
    return Table("Workflow", rows=rows)


def _is_unused_truth_key(dataset: xr.Dataset, key: str) -> bool:
    """Whether a workflow key describes a simulated true profile that this store did not use.

    Every workflow holds the defaults of the true erf profile. They mean nothing for observed data, or if
    the true profile was read from a file.
    """
    if not key.startswith("truth."):
        return False
    if dataset.attrs["kind"] != "cube":
        return True
    truth_is_from_file = "truth.file" in json.loads(dataset.attrs["inputs"])
    return truth_is_from_file and key != "truth.file"


def _versions_table(dataset: xr.Dataset) -> Table:
    """Tabulate when a store was made, its format, and the versions of the packages that made it."""
    rows = [
        ["created", dataset.attrs["created"]],
        ["store format", str(dataset.attrs["format_version"])],
    ]
    rows += [[package, version] for package, version in json.loads(dataset.attrs["versions"]).items()]
    return Table("Versions", rows=rows)
