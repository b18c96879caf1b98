"""The tables of an observed inversion, from `mcflow invert`.

An ``inversion`` may hold many results, over epochs, latitudes and settings. A ``result`` is just one.
"""

import json

import numpy as np
import xarray as xr

from mcflow.analysis.flags import SERIOUS, raised_flags
from mcflow.analysis.mc_error import MC_ERROR
from mcflow.analysis.reference import at_reference, ignored_settings, relevant_dimensions
from mcflow.analysis.selection import label, text
from mcflow.common.flags import Flag
from mcflow.report.cells import Row, iter_cells, iter_rows, nearest_indices
from mcflow.report.findings.common import open_bounds_notes
from mcflow.report.findings.width import corrected_centre_sentences, has_corrected_centre, width_sentences
from mcflow.report.formatting import (
    MISSING,
    Scalar,
    display_units,
    format_bounds,
    format_calibrated,
    format_end,
    format_measurement,
    format_number,
    format_parameter,
    format_percent,
    method_name,
)
from mcflow.report.tables.choices import inversion_choices_table
from mcflow.report.tables.constancy import constancy_table
from mcflow.report.tables.data import data_table
from mcflow.report.tables.flags import flag_legend, flag_letters
from mcflow.report.tables.moments import moments_table
from mcflow.report.tables.text import Table
from mcflow.store.opening import load_small_variables

#: The profile is tabulated at these fractions of the grid's range, most densely around the tachocline.
PROFILE_FRACTIONS = np.array([0.2, 0.4, 0.5, 0.6, 0.65, 0.675, 0.7, 0.725, 0.75, 0.8, 0.9, 0.95])

#: The regularization parameters that a method may have chosen from the data, with their symbols.
REGULARIZATION_SYMBOLS = {"lambda_value": "λ̄", "lambda_latitude": "λ_θ", "truncation_value": "k"}

#: The coordinates that are named in the title of a single result's table.
TITLE_COORDS = ("latitude", "method", "lambda_strategy", "delta", "penalty")


def inversion_tables(inversion: xr.Dataset) -> list[Table]:
    """All the tables of an observed inversion: the data, the results, and the checks on them."""
    without_maps = inversion.drop_dims("map_latitude", errors="ignore")  # no table shows them
    inversion = squeeze_epoch_and_latitude(load_small_variables(without_maps))
    reference = at_reference(inversion)
    is_one_data_set = reference.status.ndim == 0

    tables = [data_table(inversion)]
    if is_one_data_set:
        tables += [_profile_table(reference), _parameter_table(reference)]
    if inversion.status.size > 1:
        tables.append(results_table(inversion))
    if is_one_data_set and inversion.sizes.get("delta", 1) > 1 and _has_values(reference, "slope_gain"):
        tables.append(_delta_table(inversion))
    if _has_values(inversion, "j2"):
        tables.append(moments_table(inversion))
    if "constancy_p" in inversion:
        tables.append(constancy_table(reference))
    tables.append(inversion_choices_table(inversion))

    # The flags of the choices are shown only for one data set.
    flags = raised_flags(inversion.status)
    if is_one_data_set:
        flags |= raised_flags(inversion.status_by_choice)
    if flags:
        tables.append(flag_legend(flags))
    return tables


def squeeze_epoch_and_latitude(inversion: xr.Dataset) -> xr.Dataset:
    """Drop the dimensions epoch and latitude where they have one label, as they may after a selection."""
    return inversion.squeeze([dim for dim in ("epoch", "latitude") if inversion.sizes.get(dim) == 1])


def _has_values(result: xr.Dataset, name: str) -> bool:
    """Whether a result has the variable ``name``, and not just the NaN of a method that does not give it."""
    return name in result and bool(result[name].notnull().any())


def _profile_table(result: xr.Dataset) -> Table:
    """Tabulate one inverted profile with its errors at a dozen radii, beside Tikhonov's if there is one."""
    radius = result.radius.values
    target_radii = radius[0] + np.ptp(radius) * PROFILE_FRACTIONS
    has_tikhonov = _has_values(result, "tikhonov_sigma")

    records = []
    for point in iter_rows(result.isel(radius=nearest_indices(radius, target_radii)), ["radius"]):
        # The error is half the Monte-Carlo band or, without a calibration, a linear method's formal error.
        if "omega_upper" in point:
            error = (point["omega_upper"] - point["omega_lower"]) / 2
        else:
            error = point.get("omega_sigma", np.nan)
        edge_mc_errors = [point.get(f"omega_{edge}{MC_ERROR}", np.nan) for edge in ("lower", "upper")]
        mc_error = np.hypot(*edge_mc_errors) / 2

        record = {"radius": format_number(point["radius"])}
        record[method_name(result)] = format_measurement(point["omega"], error, mc_error=mc_error)
        if has_tikhonov:
            record["Tikhonov"] = format_measurement(point["tikhonov_omega"], point["tikhonov_sigma"])
        records.append(record)

    units = display_units(result.omega)
    return Table.from_records(f"Profile, in {units}" if units else "Profile", records)


def _parameter_table(result: xr.Dataset) -> Table:
    """Tabulate the erf fit to one inverted profile, with the interval on the true width in the notes."""
    names = _parameter_names(result)
    header = ["", method_name(result)]
    columns = [
        [*names, "fitted width", "mean squared residual"],
        [
            *(_format_if_determined(result, name) for name in (*names, "width")),
            format_number(result.fit_chi2),
        ],
    ]
    if _has_values(result, "tikhonov_width_deconvolved"):
        header.append("Tikhonov")
        columns.append(_tikhonov_column(result, names))

    # The last column holds the units.
    variables = [*(f"{name}_fit" for name in names), "width_fit", "fit_chi2"]
    header.append("")
    columns.append([display_units(result[variable]) for variable in variables])

    notes = [_regularization_and_flags(result), *width_sentences(result), *corrected_centre_sentences(result)]
    title_coords = [name for name in relevant_dimensions(result, TITLE_COORDS) if name in result.coords]
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Table(f"Tachocline at {label(result, title_coords)}", header, rows, notes)


def _tikhonov_column(result: xr.Dataset, parameter_names: list[str]) -> list[str]:
    """Write a table's column for the erf fitted to the Tikhonov profile of one inversion, ``result``.

    It has the value of each of ``parameter_names``, then the width as fitted and as corrected for blur, and
    last the fit's χ².
    """
    result = result.assign(tikhonov_jump_fit=result.tikhonov_omega1_fit - result.tikhonov_omega0_fit)
    parameters = [format_number(result[f"tikhonov_{name}_fit"], 4) for name in parameter_names]
    width = format_number(result.tikhonov_width_fit)
    deconvolved_width = format_number(result.tikhonov_width_deconvolved)
    return [*parameters, f"{width}, deconvolved {deconvolved_width}", format_number(result.tikhonov_fit_chi2)]


def _regularization_and_flags(result: xr.Dataset) -> str:
    """A line with the regularization parameters and the flags of one result: "λ̄ = 0.0320; flags: none"."""
    parts = [
        f"{symbol} = {_format_regularization(name, result[name], 3)}"
        for name, symbol in REGULARIZATION_SYMBOLS.items()
        if np.isfinite(result.get(name, np.nan))
    ]
    parts.append(f"flags: {flag_letters(int(result.status)) or 'none'}")
    return "; ".join(parts)


def _format_regularization(name: str, value: Scalar, digits: int) -> str:
    """Write the ``value`` of the regularization parameter ``name`` to ``digits`` significant digits.

    "truncation_value" counts the singular values that are kept, and so is written whole.
    """
    if name == "truncation_value":
        digits = len(f"{float(value):.0f}")
    return format_number(value, digits)


def _parameter_names(inversion: xr.Dataset) -> list[str]:
    """List the parameters of an ``inversion``'s erf fit, other than the width.

    They are "omega0" and "omega1" (the rates below and above the tachocline), "jump", "alpha" (the linear
    slope, if the fit has one) and "r_c" (the centre).
    """
    slope = json.loads(inversion.attrs["workflow"])["fit"]["slope"]
    if slope == "none":
        return ["omega0", "omega1", "jump", "r_c"]
    return ["omega0", "omega1", "jump", "alpha", "r_c"]


def _format_if_determined(result: Row, name: str) -> str:
    """Write the erf fit's parameter ``name`` for one ``result``, with any error; the width has none.

    The centre r_c and the width are "undetermined" if the rotation has no significant jump.
    """
    if name in ("r_c", "width") and int(result["status"]) & Flag.JUMP_UNDETERMINED:
        return "undetermined"
    if name == "width":  # it has an interval in place of an error
        return format_number(result["width_fit"])
    return format_parameter(result, name)


def results_table(inversion: xr.Dataset) -> Table:
    """Tabulate the erf fits of an inversion with several results: a row per epoch, latitude and setting."""
    dims = [str(dim) for dim in inversion.status.dims if inversion.sizes[dim] > 1]
    inversion = inversion.squeeze([dim for dim in inversion.status.dims if dim not in dims])
    parameter_names = _parameter_names(inversion)
    show_corrected_centre = has_corrected_centre(inversion)
    ignored_by_method = ignored_settings(inversion)

    # There is room for the interval at the lowest confidence level, and the upper limit at the highest.
    is_calibrated = "width_lower" in inversion
    if is_calibrated:
        interval_heading = f"true width, {format_percent(inversion.level[0])}"
        limit_heading = f"{format_percent(inversion.level[-1])} limit"
        limit_names = [name for name in inversion if str(name).startswith("width_upper_limit")]
        upper_limits = inversion[limit_names].isel(level=-1, drop=True)
        inversion = inversion.isel(level=0, drop=True).assign(upper_limits)

    records = []
    for result in iter_rows(inversion, dims):
        ignored_dims = ignored_by_method.get(result.get("method"), ())
        record = {dim: "" if dim in ignored_dims else text(result[dim]) for dim in dims}

        for name in parameter_names:
            record[name] = _format_if_determined(result, name)
        if show_corrected_centre:
            is_serious = int(result["status"]) & SERIOUS
            record["r_c − bias"] = MISSING if is_serious else format_calibrated(result, "r_c_estimate", 3)

        record["fitted width"] = _format_if_determined(result, "width")
        if is_calibrated:
            record[interval_heading] = format_bounds(result, "width")
            record[limit_heading] = format_end(result, "width_upper_limit")

        for name, symbol in REGULARIZATION_SYMBOLS.items():
            if name in result:
                record[symbol] = _format_regularization(name, result[name], 2)
        record["reduced χ²"] = format_number(result["reduced_chi2"])
        record["flags"] = flag_letters(result["status"])
        records.append(record)

    notes = []
    rate_units = display_units(inversion.omega0_fit)
    radius_units = display_units(inversion.width_fit)
    if rate_units and radius_units:
        notes.append(
            f"omega0, omega1 and the jump are in {rate_units}; r_c and the widths in {radius_units}."
        )
    return Table.from_records("Tachocline", records, notes + open_bounds_notes(inversion))


def _delta_table(inversion: xr.Dataset) -> Table:
    """Tabulate against ARTUR's edge threshold δ the aids of Corbard et al. (1999) for choosing it.

    They are the χ² of the modes that turn near the tachocline, the change from Tikhonov's profile in and
    outside the steep zones, and the gain from a slope in the erf fit.
    """
    scan = at_reference(inversion, but="delta")
    headings = {
        "tachocline_chi2": "χ² of modes turning at 0.6–0.8",
        "change_inside": "change, steep zones",
        "change_outside": "change, elsewhere",
        "slope_gain": "gain from the slope",
    }
    rows = []
    for result in iter_cells(scan, ["delta"]):
        indicators = [format_number(result[name], 4) for name in headings]
        rows.append([text(result.delta.values), *indicators])

    notes = [
        f"Tikhonov's χ² of those modes is {format_number(scan.tikhonov_tachocline_chi2, 4)}.",
        "A good δ lowers that χ², and changes Tikhonov's profile in the steep zones alone.",
    ]
    return Table("Aids for choosing δ", ["delta", *headings.values()], rows, notes)
