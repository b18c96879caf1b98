"""How far a store has got."""

import json

import xarray as xr

from mcflow.analysis.flags import count_flags
from mcflow.common.flags import ADVICE, Flag, flag_name
from mcflow.report.tables.text import Table, input_notes
from mcflow.store.opening import FITS, INSIDE, is_unfinished, name_of, nested


def status_table(dataset: xr.Dataset, job: str | None) -> Table:
    kind = dataset.attrs["kind"]
    sizes = dataset.get("kernel" if kind == "kernels" else "status", xr.DataArray()).sizes
    rows = [
        [
            "holds",
            f"{kind}: " + " × ".join(f"{size:,} {dim}" for dim, size in sizes.items()) if sizes else kind,
        ]
    ]
    rows.append(
        ["made", f"{dataset.attrs['created']}, by mcflow {json.loads(dataset.attrs['versions'])['mcflow']}"]
    )
    if job:
        rows.append(["SLURM", job])
    if is_unfinished(dataset.attrs) and kind in ("tachocline", "structure"):
        fits = nested(dataset, FITS)
        missing, total = (
            (1, 1) if fits is None else (count_flags(fits)[Flag.NOT_YET_COMPUTED], fits.status.size)
        )
        return Table(name_of(dataset), rows=[*rows, ["progress", _share(missing, total, False, "fits")]])
    if kind in ("inversion", "tachocline", "structure"):
        cubes = [cube for name in INSIDE if name != FITS and (cube := nested(dataset, name)) is not None]
        missing = sum(count_flags(cube)[Flag.NOT_YET_COMPUTED] for cube in cubes)
        state = (
            _share(missing, sum(cube.status.size for cube in cubes), "level" in dataset.coords, "simulations")
            if cubes
            else "none"
        )
        rows.append(["calibration", state])
    if kind != "kernels":
        counts = count_flags(dataset)
        missing = counts.pop(Flag.NOT_YET_COMPUTED)
        rows += (
            [["progress", _share(missing, dataset.status.size, kind == "cube")]]
            if "layout" in dataset.attrs
            else []
        )
        rows += [[flag_name(flag), f"{count:,}: {ADVICE[flag]}"] for flag, count in counts.items() if count]
    return Table(name_of(dataset), rows=rows, notes=input_notes(dataset))


def _share(missing: int, total: int, closed: bool, what: str = "inversions") -> str:
    state = (
        "finished"
        if closed and not missing
        else "unfinished; if nothing is running, the same command resumes it"
    )
    return f"{total - missing:,} of {total:,} {what} ({100 * (total - missing) // total}%), {state}"
