"""The tables of a direct fit of the tachocline, from `mcflow tachocline`.

The ``results`` are the whole store. The ``answer`` is the fit that is quoted: that of the only data set, or
the joint fit to all the epochs.
"""

import json

import numpy as np
import xarray as xr

from mcflow.analysis.flags import SERIOUS, raised_flags
from mcflow.analysis.mc_error import is_p_under
from mcflow.analysis.selection import text
from mcflow.analysis.significance import SHAPE_SIGNIFICANCE, realizations_for_p_under, realizations_of
from mcflow.analysis.tachocline.answer import answer_of, groups_of
from mcflow.common.flags import Flag
from mcflow.inversion.erf import W_OVER_WD
from mcflow.report.cells import Row, iter_rows
from mcflow.report.formatting import (
    MISSING,
    format_bounds,
    format_calibrated,
    format_decimals,
    format_measurement,
    format_number,
    format_parameter,
    format_percent,
)
from mcflow.report.tables.choices import CHOICE_NOTE
from mcflow.report.tables.constancy import change_table, constancy_table
from mcflow.report.tables.data import input_rows
from mcflow.report.tables.flags import flag_legend, flag_letters
from mcflow.report.tables.text import Table
from mcflow.store.names import SHAPE_TESTS

SHAPE_DESCRIPTIONS = {
    "logistic": "a logistic step",
    "bulge": "a bulge, against none at all",
    "varying_width": "a width that varies with latitude",
}

#: A fit that ends on zero width needs no flag: its interval says so.
SHOWN_FLAGS = ~Flag.WIDTH_UNRESOLVED


def tachocline_tables(results: xr.Dataset) -> list[Table]:
    """Make all the tables for the ``results`` of `mcflow tachocline`.

    They describe the data, each epoch's fit and the checks. The last has the quoted centre, jump and width.
    """
    results = results.drop_dims("mode").load()
    answer = answer_of(results)

    tables = [_data_table(results)]
    if "error_variance" in results:
        tables.append(_scatter_table(results))
    if "epoch" in results.dims:
        tables.append(_separate_fits_table(results, "epoch"))
    if "group" in results.dims:
        tables.append(_separate_fits_table(groups_of(results), "group"))
    if "constancy_p" in results:
        tables.append(constancy_table(results, "r_c and the jump are those at the equator."))
    if "change" in results:
        tables.append(change_table(results))
    tables += [_choices_table(answer), _shape_table(answer)]

    flags = (raised_flags(results.status) | raised_flags(answer.status_by_choice)) & SHOWN_FLAGS
    if flags:
        tables.append(flag_legend(flags))
    return [*tables, _answer_table(answer)]


def _data_table(results: xr.Dataset) -> Table:
    """Tabulate the input files and coefficients that the tachocline was fitted to, and how well it fits."""
    answer = answer_of(results)
    rows = input_rows(results)

    last_coefficient = int(results.coefficient[-1])
    rows.append(["coefficients", f"a1 to a{last_coefficient}, odd: {int(answer.values_used):,} values"])
    clipped_count = int(answer.values_clipped)
    if clipped_count:
        rows.append(["clipped", f"{clipped_count:,} values, as outliers"])

    if results.error_scale.max() > 1:
        consequence = f"so the stated errors are rescaled by {_range_over_epochs(results.error_scale)}"
    else:
        consequence = "and the stated errors are kept: they are never scaled down"
    rows.append(["reduced χ²", f"{_range_over_epochs(results.reduced_chi2)}, {consequence}"])

    if "fit_p" in answer:
        goodness = f"χ² = {format_number(answer.layer_chi2)}, p = {format_calibrated(answer, 'fit_p')}"
        rows.append(["the layer's fit", goodness])

    notes = []
    if "epoch" in results.dims and "error_variance" not in results:
        notes.append("There are too few epochs to measure the errors from their scatter.")
    return Table("Data", rows=rows, notes=notes)


def _range_over_epochs(values: xr.DataArray) -> str:
    """Write one value per epoch as a range, "1.02 to 1.10", or as a single number if there is one epoch."""
    smallest = f"{float(values.min()):.2f}"
    if values.size == 1:
        return smallest
    return f"{smallest} to {float(values.max()):.2f}"


def _scatter_table(results: xr.Dataset) -> Table:
    """Tabulate the a-coefficients' errors as measured from the epochs' scatter, by band of degree.

    A row has the variance of one epoch and of the epochs' mean, over the stated ones, and the correlations of
    aⱼ with aⱼ₊₂ and aⱼ₊₄. ``results`` are those of `mcflow tachocline`.
    """
    columns = [
        results.error_variance,
        results.error_variance_of_mean,
        *results.error_correlation.transpose("lag", ...),
    ]
    rows = []
    for index, band in enumerate(results.degree_band.values):
        values = [float(column[index]) for column in columns]
        # A band with too few modes keeps the stated errors: variances of exactly 1, and correlations of 0.
        if any(value not in (0, 1) for value in values):
            rows.append([str(band), *(f"{value:.2f}" for value in values)])

    header = ["degrees", "variance", "variance of the mean", "correlation with a(j+2)", "with a(j+4)"]
    note = "Variances are in units of the stated ones. The joint fit is calibrated with the larger."
    return Table("Errors measured from the scatter of the epochs", header, rows, [note])


def _split_at_end_latitudes(results: xr.Dataset, *names: str) -> tuple[xr.Dataset, list[str]]:
    """Copy the named variables at the first and last latitude into new ones, such as "r_c_fit 60°".

    The copies have no dimension of latitude, so `iter_rows` takes them. Names that the results lack are
    skipped. Returns the extended dataset, and the labels of the latitudes, such as ["0°", "60°"].
    """
    index_by_label = {f"{text(results.latitude.values[index])}°": index for index in (0, -1)}
    copies = {}
    for name in names:
        if name in results:
            for latitude, index in index_by_label.items():
                copies[f"{name} {latitude}"] = results[name].isel(latitude=index, drop=True)
    return results.assign(copies), list(index_by_label)


def _width_column(fit: Row, symbol: str = "w", divisor: float = 1) -> dict[str, str]:
    """Write the tachocline's width in one ``fit`` as a table's entry, {heading: text}.

    The text is its confidence interval or, if there is none, the fitted value. ``divisor`` converts it to
    another definition of the width, which the heading calls ``symbol``.
    """
    if "width_lower" not in fit:
        return {f"fitted {symbol}": format_number(fit["width_fit"] / divisor, 2)}
    interval = format_bounds(fit, "width", divisor)
    return {f"{symbol}, {format_percent(fit['level'])}": interval}


def _separate_fits_table(results: xr.Dataset, dim: str) -> Table:
    """Tabulate the tachocline's centres, prolateness and width, as fitted to parts of the data.

    ``dim`` is the dimension of ``results`` that gives the rows: that of the epochs, or of the groups of
    epochs.
    """
    at_first_level = results.isel(level=0, missing_dims="ignore")
    results, latitudes = _split_at_end_latitudes(at_first_level, "r_c_fit", "r_c_error", "r_c_error_mc_error")

    records = []
    for fit in iter_rows(results, [dim]):
        parameters = {}
        for latitude in latitudes:
            error = fit.get(f"r_c_error {latitude}", np.nan)
            mc_error = fit.get(f"r_c_error_mc_error {latitude}", np.nan)
            centre = format_measurement(fit[f"r_c_fit {latitude}"], error, mc_error=mc_error)
            parameters[f"r_c at {latitude}"] = centre
        parameters["prolateness"] = format_parameter(fit, "prolateness")
        parameters |= _width_column(fit)
        if fit["status"] & SERIOUS:
            parameters = dict.fromkeys(parameters, MISSING)

        flags = flag_letters(int(fit["status"]) & SHOWN_FLAGS)
        records.append({dim: text(fit[dim]), **parameters, "flags": flags})
    return Table.from_records(f"Each {dim}, in R☉", records)


def _choices_table(answer: xr.Dataset) -> Table:
    """Tabulate the tachocline's width, centres and prolateness when one setting at a time is changed.

    ``answer`` is the fit that is quoted: the joint fit to all epochs, or that of the only data set.
    """
    answer, latitudes = _split_at_end_latitudes(answer, "r_c_by_choice")
    is_calibrated = "r_c_move_p" in answer

    records = []
    for index, fit in enumerate(iter_rows(answer, ["choice"])):
        record = {"choice": str(fit["choice"])}
        # The narrowest width that is tried, 0.001, stands for a sharp step.
        record["best w"] = f"{fit['width_by_choice']:.3f}".replace("0.001", "0")
        for latitude in latitudes:
            centre = fit[f"r_c_by_choice {latitude}"]
            record[f"r_c at {latitude}"] = f"{centre:.3f}"
        record["prolateness"] = f"{fit['prolateness_by_choice']:.3f}"

        if is_calibrated:
            smaller_p = min("width_move_p", "r_c_move_p", key=fit.__getitem__)
            record["p"] = (
                format_calibrated(fit, smaller_p) if index > 0 else ""
            )  # the first row changes nothing
        record["flags"] = flag_letters(int(fit["status_by_choice"]) & SHOWN_FLAGS)
        records.append(record)

    notes = [CHOICE_NOTE]
    if is_calibrated:
        notes.append("p is the p-value of the shift in w or r_c, corrected for the number of choices.")
    return Table.from_records("The fit when one choice is changed, in R☉", records, notes)


def _shape_table(answer: xr.Dataset) -> Table:
    """Tabulate how much each other shape of the tachocline, such as a logistic step, lowers χ².

    ``answer`` is the fit that is quoted. If simulations have given it p-values, the table also says whether
    the data need each shape.
    """
    is_calibrated = "shape_p" in answer
    header = ["shape", "fall in χ²"]
    if is_calibrated:
        header += ["p", "needed"]

    rows = []
    for test in iter_rows(answer, ["tested_shape"]):
        row = [SHAPE_DESCRIPTIONS[test["tested_shape"]], format_decimals(test["shape_gain"], 2)]
        if is_calibrated:
            row.append(format_calibrated(test, "shape_p"))
            row.append(_is_shape_needed(test, realizations_of(answer, SHAPE_TESTS)))
        rows.append(row)
    return Table("Do the data need another shape?", header, rows)


def _is_shape_needed(test: Row, realizations: int) -> str:
    """Say whether the data need another shape of the tachocline, such as a logistic step.

    ``test`` has the p-value of that shape's gain in χ², from so many ``realizations``. Returns "yes", "no",
    "open" if Monte-Carlo error leaves it undecided, or "too few realizations".
    """
    if realizations < realizations_for_p_under(SHAPE_SIGNIFICANCE):
        return "too few realizations"
    return is_p_under(test["shape_p"], test.get("shape_p_mc_error", np.nan), SHAPE_SIGNIFICANCE).value


def _answer_table(answer: xr.Dataset) -> Table:
    """Tabulate the fitted tachocline's centre, jump and width, with a row for each latitude.

    ``answer`` is the fit that is quoted: the joint fit to all epochs, or that of the only data set.
    """
    shape = np.ravel(json.loads(answer.attrs["workflow"])["inversion"]["shape"])[0]
    local_widths = np.interp(abs(answer.latitude), answer.outline_latitude, answer.outline_width)
    fits = iter_rows(answer.isel(level=0, missing_dims="ignore"), ["latitude"])

    records = []
    for fit, local_width in zip(fits, local_widths, strict=True):
        record = {
            "latitude": f"{text(fit['latitude'])}°",
            "r_c, R☉": format_parameter(fit, "r_c"),
            "jump, nHz": format_parameter(fit, "jump"),
        }
        if shape == "varying_width":
            record["fitted w here"] = f"{local_width:.3f}"
        record |= _width_column(fit)
        record |= _width_column(fit, "w_d", divisor=W_OVER_WD)
        records.append(record)

    note = "r_c is the layer's centre, w its width, and w_d the half-width of the matching logistic step."
    return Table.from_records(f"The tachocline (shape = {shape}; widths in R☉)", records, [note])
