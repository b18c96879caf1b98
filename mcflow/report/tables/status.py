"""The table of `mcflow status`: what a store holds, and how far its computation has got."""

import json

import xarray as xr

from mcflow.analysis.flags import count_flags
from mcflow.common.flags import ADVICE, Flag, flag_name
from mcflow.report.cautions import input_notes
from mcflow.report.tables.text import Table
from mcflow.store.names import (
    BAND,
    CALIBRATION,
    CHOICES,
    CONSTANCY,
    FITS,
    JOINT_CALIBRATION,
    MIXING,
    OBSERVED_KINDS,
    SHAPE_TESTS,
)
from mcflow.store.opening import is_unfinished, name_of, open_inner_cube

#: The cubes of simulations that a store of observed results may hold.
SIMULATION_FOLDERS = (CALIBRATION, JOINT_CALIBRATION, BAND, SHAPE_TESTS, CHOICES, CONSTANCY, MIXING)


def status_table(dataset: xr.Dataset, job: str | None) -> Table:
    """Tabulate a store's contents, progress and flags. ``job`` describes its SLURM job, if it has one."""
    kind = dataset.attrs["kind"]
    version = json.loads(dataset.attrs["versions"])["mcflow"]
    rows = [
        ["holds", _describe_contents(dataset)],
        ["made", f"{dataset.attrs['created']}, by mcflow {version}"],
    ]
    if job:
        rows.append(["SLURM", job])

    # Until the observed data are all fitted, such a store has no results of its own.
    if is_unfinished(dataset.attrs) and kind in ("tachocline", "structure", "surface"):
        rows.append(["progress", _progress_of_fits(dataset)])
        return Table(name_of(dataset), rows=rows)

    if kind in OBSERVED_KINDS:
        rows.append(["calibration", _progress_of_calibration(dataset)])
    if kind != "kernels":
        rows += _progress_and_flag_rows(dataset)
    return Table(name_of(dataset), rows=rows, notes=input_notes(dataset))


def _describe_contents(dataset: xr.Dataset) -> str:
    """A store's kind and sizes, such as "cube: 8 width × 500 realization"."""
    kind = dataset.attrs["kind"]
    main_variable = "kernel" if kind == "kernels" else "status"
    if main_variable not in dataset or not dataset[main_variable].dims:
        return str(kind)
    sizes = " × ".join(f"{size:,} {dim}" for dim, size in dataset[main_variable].sizes.items())
    return f"{kind}: {sizes}"


def _progress_of_fits(dataset: xr.Dataset) -> str:
    """Say how many of the fits to observed data are done, in a store that is still unfinished."""
    fits = open_inner_cube(dataset, FITS)
    if fits is None:
        return _describe_progress(remaining=1, total=1, unit="fits", has_results=False)
    remaining = count_flags(fits)[Flag.NOT_YET_COMPUTED]
    return _describe_progress(remaining, fits.status.size, "fits", has_results=False)


def _progress_of_calibration(dataset: xr.Dataset) -> str:
    """Write how many of the simulations that give observed results their errors are done, or "none"."""
    candidates = [open_inner_cube(dataset, name) for name in SIMULATION_FOLDERS]
    cubes = [cube for cube in candidates if cube is not None]
    if not cubes:
        return "none"

    remaining = sum(count_flags(cube)[Flag.NOT_YET_COMPUTED] for cube in cubes)
    total = sum(cube.status.size for cube in cubes)
    return _describe_progress(remaining, total, "simulations", has_results="level" in dataset.coords)


def _progress_and_flag_rows(dataset: xr.Dataset) -> list[list[str]]:
    """Table rows: how many of a store's inversions are done, and the count and advice for each flag."""
    counts = count_flags(dataset)
    remaining = counts.pop(Flag.NOT_YET_COMPUTED)

    rows = []
    if "layout" in dataset.attrs:  # it is filled block by block
        is_cube = dataset.attrs["kind"] == "cube"
        progress = _describe_progress(remaining, dataset.status.size, "inversions", has_results=is_cube)
        rows.append(["progress", progress])
    rows += [[flag_name(flag), f"{count:,}: {ADVICE[flag]}"] for flag, count in counts.items() if count]
    return rows


def _describe_progress(remaining: int, total: int, unit: str, has_results: bool) -> str:
    """Write a phrase such as "56 of 56 simulations (100%), finished", where ``unit`` is "simulations".

    It says "finished" only if none is ``remaining`` and ``has_results``, which means that the final results
    are stored too.
    """
    if has_results and not remaining:
        state = "finished"
    else:
        state = "unfinished; if nothing is running, the same command resumes it"
    done = total - remaining
    return f"{done:,} of {total:,} {unit} ({100 * done // total}%), {state}"
