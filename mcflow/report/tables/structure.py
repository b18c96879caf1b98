"""The tables of an inversion for the Sun's structure, from `mcflow structure`."""

import numpy as np
import scipy
import xarray as xr

from mcflow.analysis.flags import raised_flags
from mcflow.analysis.mc_error import mc_error_of
from mcflow.analysis.selection import text
from mcflow.common.flags import FAILED, Flag
from mcflow.report.cells import iter_cells, iter_rows
from mcflow.report.findings.common import open_bounds_notes
from mcflow.report.formatting import (
    MISSING,
    format_bounds,
    format_measurement,
    format_number,
    format_parameter,
    format_range,
)
from mcflow.report.tables.choices import CHOICE_NOTE
from mcflow.report.tables.data import input_rows
from mcflow.report.tables.flags import flag_legend, flag_letters
from mcflow.report.tables.text import Table

#: The profiles are tabulated at these radii, in R☉.
TABULATED_RADII = (0.2, 0.3, 0.4, 0.5, 0.6, 0.65, 0.675, 0.7, 0.75, 0.8, 0.9)
#: The data constrain the profiles well between these radii, in R☉.
RELIABLE_RADII = slice(0.2, 0.9)

#: With one of these flags the peak in the sound speed is not quoted.
NO_PEAK = FAILED | Flag.NO_CLEAR_PEAK
#: With this flag neither the base of the convection zone nor the mixing under it is quoted.
NO_BASE = Flag.BASE_UNDETERMINED

#: These change so fast that a straight line between two of their points would miss by about their error.
STEEP_PROFILES = ("sound_speed", "density")

SOLAR_RADIUS_MM = 696.0
CM_PER_KM = 1e5

OF_THE_MODEL = "belong to the model and not to the Sun: another model gives others."


def load_without_kernels(results: xr.Dataset) -> xr.Dataset:
    """Read a structure inversion into memory, except for its kernels, which are large."""
    return results.drop_dims("x").load()


def structure_tables(results: xr.Dataset) -> list[Table]:
    """All the tables of a structure inversion: the data, then one epoch in detail or a row for each."""
    results = load_without_kernels(results)
    if results.status.size == 1:
        epoch = results.isel(epoch=0, missing_dims="ignore")
        return [_data_table(results), *_profile_tables(epoch), _choices_table(epoch)]

    tables = [_data_table(results), _epochs_table(results)]
    flags = raised_flags(results.status)
    if flags:
        tables.append(flag_legend(flags))
    return tables


def _data_table(results: xr.Dataset) -> Table:
    """Tabulate a structure inversion's input files and modes, its χ², and the seismic radius."""
    rows = input_rows(results)
    if results.outlier.any():
        rows.append(["clipped", f"{format_range(results.outlier.sum('mode'))}, as outliers"])

    chi2 = format_range(results.reduced_chi2, ".2f")
    if results.error_scale.max() > 1:
        chi2 += f", so the stated errors are rescaled by {format_range(results.error_scale, '.2f')}"
    rows.append(["reduced χ²", chi2])

    radius_difference_mm = SOLAR_RADIUS_MM * results.radius_difference
    if radius_difference_mm.count():
        seismic_radius = f"{format_range(radius_difference_mm, '+.2f')} Mm from the model's, by the f modes"
    else:
        seismic_radius = "no f modes; the errors allow for 0.3 Mm"
    rows.append(["seismic radius", seismic_radius])

    if results.model_corrections.any():
        count = format_range(results.model_corrections, "d")
        rows.append(["model corrections", f"{count}, since it is far from the data"])
    return Table("Data", rows=rows)


def _profile_tables(epoch: xr.Dataset) -> list[Table]:
    """Tabulate one epoch's differences from the model, and the Sun's own sound speed and density."""
    radii = [radius for radius in TABULATED_RADII if epoch.radius[0] <= radius <= epoch.radius[-1]]
    names = "sound_speed_difference", "density_difference"
    rows = [
        [f"{radius:.3f}", *(_format_at_radius(epoch, name, radius) for name in names)] for radius in radii
    ]
    title = "Relative differences, (Sun − model) / model"
    differences = Table(title, ["r/R☉", "δc²/c²", "δρ/ρ"], rows, [f"These {OF_THE_MODEL}"])
    if "sound_speed" not in epoch or int(epoch.status) & (FAILED | Flag.MODEL_FAR):
        return [differences]

    rows = []
    for radius in radii:
        sound_speed = _format_at_radius(epoch, "sound_speed", radius, CM_PER_KM)
        rows.append([f"{radius:.3f}", sound_speed, _format_at_radius(epoch, "density", radius)])
    notes = ["These are the Sun's: another model should give them again within the errors."]
    return [
        differences,
        Table("The Sun's sound speed and density", ["r/R☉", "c [km/s]", "ρ [g/cm³]"], rows, notes),
    ]


def _format_at_radius(epoch: xr.Dataset, name: str, radius: float, unit: float = 1.0) -> str:
    """Write the profile ``name``, such as "density", at a ``radius`` in R☉, with any error.

    ``epoch`` is the structure inversion of one data set. The numbers are divided by ``unit``.
    """
    if name in STEEP_PROFILES:
        value = float(scipy.interpolate.CubicSpline(epoch.radius, epoch[name])(radius))
    else:
        value = float(np.interp(radius, epoch.radius, epoch[name]))
    if f"{name}_error" not in epoch:
        return format_measurement(value / unit, np.nan)

    error = float(np.interp(radius, epoch.radius, epoch[f"{name}_error"]))
    mc_error = float(np.interp(radius, epoch.radius, mc_error_of(epoch, f"{name}_error")))
    return format_measurement(value / unit, error / unit, mc_error=mc_error / unit)


def _choices_table(epoch: xr.Dataset) -> Table:
    """Tabulate how one ``epoch``'s structure inversion changes when one setting at a time is changed.

    Each row has the rms shifts of δc²/c² and δρ/ρ. Where they are determined, it also has the sound-speed
    peak's height, centre and width, the convection zone's base, and the depth of mixing.
    """
    epoch = epoch.assign(
        sound_speed_shift=_rms_shift(epoch.sound_speed_difference_by_choice),
        density_shift=_rms_shift(epoch.density_difference_by_choice),
    )

    # For each variable that is shown, its heading and its count of decimals.
    columns = {"sound_speed_shift": ("δc²/c² shift", 5), "density_shift": ("δρ/ρ shift", 4)}
    if not int(epoch.status) & NO_PEAK:
        columns["peak_height_by_choice"] = ("peak height", 4)
        columns["peak_centre_by_choice"] = ("centre", 4)
        columns["peak_width_by_choice"] = ("width", 4)
    if "r_cz_fit" in epoch and not int(epoch.status) & NO_BASE:
        columns["r_cz_by_choice"] = ("r_cz", 4)
        if epoch.mixing_depth_fit.notnull():
            columns["mixing_depth_by_choice"] = ("mixing depth", 3)

    records = []
    for row in iter_rows(epoch, ["choice"]):
        record = {"choice": str(row["choice"])}
        for name, (heading, decimals) in columns.items():
            record[heading] = MISSING if np.isnan(row[name]) else f"{row[name]:.{decimals}f}"
        records.append(record)

    notes = [
        CHOICE_NOTE,
        "A shift is the profile's rms change over 0.2 < r < 0.9. The quoted errors include these shifts.",
    ]
    return Table.from_records("When one choice is changed (radii in R☉)", records, notes)


def _rms_shift(profiles: xr.DataArray) -> xr.DataArray:
    """How much each variant of the analysis changes a profile: the rms over 0.2 to 0.9 R☉.

    ``profiles`` has the dimensions choice and radius, and the first choice is the unchanged analysis. Returns
    one value per choice.
    """
    profiles = profiles.sel(radius=RELIABLE_RADII)
    shifts = profiles - profiles.isel(choice=0)
    return (shifts**2).mean("radius") ** 0.5


def _epochs_table(results: xr.Dataset) -> Table:
    """Tabulate the peak in the sound speed and the base of the convection zone, with a row per epoch."""
    has_mixing = "r_cz_fit" in results
    header = ["epoch", "peak height", "centre", "width"]
    if has_mixing:
        header += ["r_cz", "mixing depth"]
    header.append("flags")

    rows = []
    for epoch in iter_cells(results, ["epoch"]):
        row = [text(epoch.epoch.values), *_peak_cells(epoch)]
        if has_mixing:
            row += _base_cells(epoch)
        row.append(flag_letters(int(epoch.status)))
        rows.append(row)

    of_the_model = "The peak and the mixing depth" if has_mixing else "The peak's height, centre and width"
    notes = [f"{of_the_model} {OF_THE_MODEL}"]
    if "level" in results.dims:
        notes += open_bounds_notes(results.isel(level=0))
        return Table("Each epoch (radii in R☉, intervals at 68.3%)", header, rows, notes)
    return Table("Each epoch (radii in R☉)", header, rows, notes)


def _peak_cells(epoch: xr.Dataset) -> list[str]:
    """Table cells for the height, centre and width of one epoch's peak in the sound speed."""
    if int(epoch.status) & NO_PEAK:
        return [MISSING, MISSING, MISSING]
    return [
        format_parameter(epoch, "peak_height"),
        format_parameter(epoch, "peak_centre"),
        _format_interval_or_fit(epoch, "peak_width"),
    ]


def _base_cells(epoch: xr.Dataset) -> list[str]:
    """Write two table entries for one ``epoch``'s structure inversion, or dashes if undetermined.

    They are the radius of the convection zone's base, and the depth to which the gas under it is mixed.
    """
    if int(epoch.status) & NO_BASE:
        return [MISSING, MISSING]
    if epoch.mixing_depth_fit.isnull():
        return [format_parameter(epoch, "r_cz"), MISSING]
    return [format_parameter(epoch, "r_cz"), _format_interval_or_fit(epoch, "mixing_depth")]


def _format_interval_or_fit(epoch: xr.Dataset, name: str) -> str:
    """Write the 68.3% interval of ``name``, such as "peak_width", for one epoch's inversion.

    If no simulations have given it an interval, the fitted value is written.
    """
    if f"{name}_lower" in epoch:
        return format_bounds(epoch.isel(level=0), name)
    return format_number(epoch[f"{name}_fit"], 2)
