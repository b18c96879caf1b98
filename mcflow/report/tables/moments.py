"""The table and the sentence that give the J₂ and the angular momentum of inverted maps."""

import xarray as xr

from mcflow.analysis.mc_error import MC_ERROR, settled_digits
from mcflow.analysis.reference import ignored_settings
from mcflow.analysis.selection import text
from mcflow.report.cells import Row, iter_rows
from mcflow.report.formatting import format_measurement, format_number
from mcflow.report.tables.text import Table
from mcflow.store.names import MOMENTS_DENSITY

#: For each moment: what it is called, the unit that it is shown in, and that unit as text.
SHOWN = {
    "j2": ("J₂", 1e-7, "10⁻⁷"),
    "angular_momentum": ("angular momentum", 1e48, "10⁴⁸ g cm²/s"),
}


def moments_table(inversion: xr.Dataset) -> Table:
    """Tabulate J₂ and the angular momentum with their errors, with a row for each map of an ``inversion``."""
    moments = inversion[[name for name in inversion if str(name).startswith(tuple(SHOWN))]]
    dims = [str(dim) for dim in inversion.j2.dims if inversion.sizes[dim] > 1]
    moments = moments.squeeze([dim for dim in moments.dims if dim not in dims])
    ignored_by_method = ignored_settings(inversion)
    shows_noise = "j2_spread" in moments and "epoch" in dims

    records = []
    for result in iter_rows(moments, dims):
        if not result["j2"] > 0:  # this method gives no map
            continue
        ignored_dims = ignored_by_method.get(result.get("method"), ())
        record = {dim: "" if dim in ignored_dims else text(result[dim]) for dim in dims}
        for name, (words, _, unit_text) in SHOWN.items():
            record[f"{words}, {unit_text}"] = _format_moment(result, name)
            if shows_noise:
                record[f"noise in {words}"] = _format_noise(result, name)
        records.append(record)

    notes = [
        "The errors take the rate under 0.2 R☉ to be in doubt by 100%, as far as the data leave it open.",
        f"The density is {inversion.attrs[MOMENTS_DENSITY]}.",
    ]
    if "epoch" in dims:
        notes.append("The epochs share much of their errors.")
    return Table.from_records("J₂ and the angular momentum", records, notes)


def moments_sentence(reference: xr.Dataset) -> str:
    """Give J₂ and the angular momentum of an inversion at its main setting; of many epochs, the medians."""
    names = [*SHOWN, *(f"{name}_error" for name in SHOWN)]
    typical = reference[names].median()
    j2, momentum = (f"({_format_moment(typical, name)}) × {SHOWN[name][-1]}" for name in SHOWN)

    start = "In the median epoch, its" if reference.j2.size > 1 else "Its"
    return (
        f"{start} gravitational quadrupole moment J₂ is {j2}, and its angular momentum is {momentum}. "
        "The errors include the core, which the modes hardly see."
    )


def _format_moment(result: Row, name: str) -> str:
    """Write "j2" or "angular_momentum", as ``name`` says, of one ``result`` as "2.23 ± 0.02".

    J₂ is in units of 10⁻⁷, and the angular momentum in 10⁴⁸ g cm²/s.
    """
    _, unit, _ = SHOWN[name]
    return format_measurement(result[name] / unit, result[f"{name}_error"] / unit)


def _format_noise(result: Row, name: str) -> str:
    """Write the scatter that the data's noise gives "j2" or "angular_momentum", as ``name`` says.

    ``result`` has the values of one inverted rotation map. The units are 10⁻⁷ and 10⁴⁸ g cm²/s.
    """
    _, unit, _ = SHOWN[name]
    spread = result[f"{name}_spread"]
    digits = settled_digits(spread, result[f"{name}_spread{MC_ERROR}"], 2)
    return format_number(spread / unit, digits)
