"""Tables of the stores' variables, read from small real stores that between them have every variable."""

import warnings
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import xarray as xr

import mcflow
from mcflow.inversion.methods import METHODS
from mcflow.study.kernels import export_kernels
from mcflow.workflow.loading import load_workflow
from mcflow.workflow.schema import InversionSettings
from scripts.reference.pages import markdown_table

#: The dimensions that come from lists of settings, which the tables leave out.
SETTING_DIMENSIONS = {"epoch", "scale", *InversionSettings.model_fields}
#: The results of a series repeat those of an epoch under these prefixes.
SERIES_PREFIXES = ("joint_", "group_")

#: The values do not matter here, so the problems are as small as they can be.
CHEAP = {"realizations": 20, "grid.points": 50, "observations.l_max": 60, "calibration.widths": [0.01, 0.1]}
EVERY_METHOD = {"inversion.method": list(METHODS), "observations.coefficients": 3}


def variable_tables(outside_data: Path, folder: Path, **placement: Any) -> dict[str, str]:
    """The Markdown table for each kind of store, by the name that marks its place in the manual.

    The stores are written in ``folder``. ``placement`` goes to mcflow's functions, and may hold a client.
    """
    model = outside_data / "data/models/modelS.fgong"
    epochs = sorted(outside_data.glob("data/splittings/hmi-72d/*"))[:4]
    options = {"progress": False, **placement}

    def study(workflow: str, settings: dict[str, Any]) -> xr.Dataset:
        return mcflow.run(workflow, settings=CHEAP | {"realizations": 1} | settings, **options)

    def observed(command: str, files: list[Path], settings: dict[str, Any]) -> xr.Dataset:
        return getattr(mcflow, command)(files, model, settings=CHEAP | settings, **options)

    with warnings.catch_warnings(action="ignore", category=mcflow.McflowWarning):
        cubes = [
            study("default", {"truth.width": 0.05, "fit.slope": "above"}),
            study("methods", EVERY_METHOD | {"truth.width": 0.05, "output.profiles": True}),
        ]
        peak_study = study("sound-speed", {"truth.width": 0.05, "inversion.delta": 100})
        inversion = observed("invert", epochs[:2], EVERY_METHOD | {"observations.clip": 4})
        series = observed("tachocline", epochs, {"observations.group": 2, "observations.coefficients": 3})
        structure = observed("structure", epochs[:1], {})
        of_surface = {"realizations": 20, "observations.coefficients": 2, "observations.clip": 4}
        surface = mcflow.invert(epochs[:2], model, "surface", settings=of_surface, **options)

    few_modes = load_workflow(None, {"observations.l_max": 60}, model)
    kernels = export_kernels(few_modes, epochs[0], folder / "kernels.zarr", False)

    cube_names = {name for cube in cubes for name in cube.variables}
    repeats = {prefix + str(name) for prefix in SERIES_PREFIXES for name in series.variables}
    per_latitude = {"latitude"}
    return {
        "variables of a cube": _table(cubes, {"width", "realization", *per_latitude}),
        "variables of a study of the peak": _table([peak_study], {"width", "realization"}, cube_names),
        "variables of an inversion": _table([inversion], per_latitude),
        "variables of a tachocline": _table([series], left_out=repeats),
        "variables of a structure": _table([structure]),
        "variables of a surface": _table([surface]),
        "variables of kernels": _table([kernels]),
    }


def _table(
    stores: Iterable[xr.Dataset], common_dimensions: Collection[str] = (), left_out: Collection[Any] = ()
) -> str:
    """A row for each variable of the stores, but for those ``left_out``, in alphabetical order.

    The rows show neither the settings' dimensions nor the ``common_dimensions``.
    """
    hidden_dimensions = {*SETTING_DIMENSIONS, *common_dimensions}
    rows: dict[str, tuple[str, ...]] = {}
    for store in stores:
        for name, variable in store.variables.items():
            if name in left_out or name in InversionSettings.model_fields:
                continue
            dimensions = [f"`{dim}`" for dim in variable.dims if dim not in hidden_dimensions]
            units = variable.attrs.get("units", "1")
            row = (
                f"`{name}`",
                ", ".join(dimensions),
                "" if units == "1" else units,
                variable.attrs["long_name"],
            )
            rows.setdefault(str(name), row)
    ordered = [rows[name] for name in sorted(rows, key=str.lower)]
    return markdown_table(("name", "dimensions", "units", "meaning"), ordered)
