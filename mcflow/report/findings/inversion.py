"""What an inversion says: its map, the width of one, or the course of a series."""

import numpy as np
import xarray as xr

from mcflow.analysis.constancy import noise_of
from mcflow.analysis.flags import FAILED, SERIOUS, count_flags
from mcflow.analysis.reference import at_reference, reference_index
from mcflow.analysis.selection import label, text
from mcflow.report.findings.common import SIGNIFICANCE, Findings, calibration_cautions, flag_cautions
from mcflow.report.tables.data import data_table
from mcflow.report.tables.inversion import answer, corrected_centre, inversion_tables, results_table
from mcflow.report.tables.text import Table, cells, measured, number, percent, units_of
from mcflow.store.opening import lightly_loaded, name_of, reading

#: Past this many inversions, only the reference setting is tabulated.
MOST_ROWS = 300


def inversion_findings(inversion: xr.Dataset) -> Findings:
    with reading(name_of(inversion)):
        shown = lightly_loaded(inversion)
    # What a selection leaves of a series may be a single inversion.
    light = shown.squeeze([dim for dim in ("epoch", "latitude") if shown.sizes.get(dim) == 1])
    counts, reference = count_flags(light), at_reference(light)
    # A map holds where the rotation has no jump, as at 30°.
    of_profile, of_jump = (
        flag_cautions({flag: counts[flag] for flag in kind}, light.status.size)
        for kind in (FAILED, SERIOUS & ~FAILED)
    )
    is_map = "omega_map" in reference and reference.get("method", "artur2d") == "artur2d"
    cautions = data_table(light).notes + of_profile + of_jump * (not is_map)
    cautions += calibration_cautions(inversion)
    if "constancy_epochs" in light and light.constancy_epochs.max() > light.epoch.size:
        cautions.append("The tests for constancy are over all the store's epochs, and not only those shown.")

    settings = [dim for dim in light.status.dims if dim not in reference.dims]
    if light.status.size > MOST_ROWS and light.status.size > reference.status.size:
        tables = inversion_tables(light.isel({dim: [reference_index(light, str(dim))] for dim in settings}))
        tables.insert(0, Table("", notes=["One setting is tabulated here; `mcflow summary` gives them all."]))
    else:
        tables = inversion_tables(light)

    if light.sizes.get("epoch", 1) > 1:
        lines, leading = _course(reference), [_means_table(reference)]
        leading += [table for table in tables if table.title.startswith("Constancy")]
    else:
        one = reference.isel({dim: reference_index(light, str(dim)) for dim in reference.status.dims})
        lines = _single(one)
        if places := label(one, reference.status.dims):
            lines[0] = f"At {places}. {lines[0]}"
        leading = [results_table(reference)] if reference.status.size > 1 else []
    tables = [table for table in tables if table not in leading]
    if is_map:
        tables = [Table("The tachocline in this map", notes=[*lines, *of_jump]), *leading, *tables]
        lines, leading = _map(reference), []
    if varied := [dim for dim in settings if light.sizes[dim] > 1]:
        lines.append(f"This is for {label(reference, varied)}; the tables have the other settings.")
    return Findings(shown, cautions, lines, tables, leading, int(is_map))


def _map(maps: xr.Dataset) -> list[str]:
    """How far the data constrain it."""
    held = maps.constrained.mean(set(maps.constrained.dims) - {"map_latitude", "radius"}) > 0.5
    epochs = maps.sizes.get("epoch", 1)
    words = "This is the Sun's rotation in radius and latitude" + f", from {epochs} epochs" * (epochs > 1)
    if not held.any():
        return [f"{words}. The data constrain none of it."]
    deepest, highest = (
        held.radius[held.any("map_latitude")].min(),
        held.map_latitude[held.any("radius")].max(),
    )
    return [
        f"{words}. The data constrain it down to r = {number(deepest, 2)} R☉, and up to a latitude of "
        f"{float(highest):.0f}°. The tables say what it shows of the tachocline, which `mcflow tachocline` "
        "measures more sharply."
    ]


def _single(one: xr.Dataset) -> list[str]:
    lines = answer(one)
    if int(one.status) & SERIOUS:
        return lines

    def found(name: str) -> str:
        value = one[f"{name}_fit"]
        return f"{measured(value, one.get(f'{name}_error', np.nan))} {units_of(value)}".strip()

    units = units_of(one.width_fit)
    lines.append(
        f"The profile jumps by {found('jump')} at a radius of {found('r_c')}. "
        f"Its fitted width, before calibration, is {number(one.width_fit, 2)} {units}."
    )
    lines += corrected_centre(one)
    others = one.width_by_choice.where((one.status_by_choice & SERIOUS.value) == 0)
    if others.count() > 1:
        lines.append(
            f"Changing one of the analyst's choices gives fitted widths from {number(others.min(), 2)} to "
            f"{number(others.max(), 2)} {units}. No interval here includes that spread."
        )
    return lines


def _course(series: xr.Dataset) -> list[str]:
    """Whether anything changes, allowing for the number of tests."""
    epochs = f"{len(series.epoch)} epochs"
    if "constancy_p" not in series:
        return [f"Not calibrated: the {epochs} have no errors, and no test for constancy, until they are."]
    p = series.constancy_p
    if not (tests := int(p.count())):
        return [f"No answer: too few of the {epochs} are sound to test for a change."]
    least = p.isel(p.argmin(...))
    chance = min(1.0, tests * float(least))
    verdict = "The tachocline is not constant" if chance < SIGNIFICANCE else "No significant change is seen"
    where = f" at latitude {text(least.latitude.values)}°" if "latitude" in p.dims else ""
    return [
        f"{verdict} over the {epochs}, in jump, position or width.",
        f"The least p of {tests} tests is {number(least, 2)}, for {least.tested.item()}{where}. Allowing for "
        f"their number makes it {number(chance, 2)}. The tests trust the stated errors, and take the epochs "
        "as independent.",
    ]


def _means_table(series: xr.Dataset) -> Table:
    radius, medians = units_of(series.width_fit), {"width_fit": "median fitted width"}
    if "width_upper_limit" in series:
        series = series.isel(level=-1)
        medians["width_upper_limit"] = f"median {percent(float(series.level))} limit"
    rows = []
    for one in cells(series, [dim for dim in series.status.dims if dim != "epoch"]):
        sound, has_jump = ((one.status.values & flags.value) == 0 for flags in (SERIOUS, FAILED))
        row = [
            f"{text(one.latitude.values)}°",
            _mean(one, "jump", has_jump),
            f"{sound.sum()} of {len(sound)}",
        ]
        if sound.mean() > 0.5:
            row += [_mean(one, "r_c", sound), *(number(np.median(one[name][sound]), 2) for name in medians)]
        else:  # the few epochs in which noise made the jump significant are no fair sample
            row += ["undetermined"] * (1 + len(medians))
        rows.append(row)
    header = ["latitude", f"jump, {units_of(series.jump_fit)}", "sound epochs"]
    header += [f"{name}, {radius}" for name in ("r_c", *medians.values())]
    notes = [
        "Errors hold noise alone: a bias that the epochs share does not average out. For an interval on "
        "the width from all epochs together, use `mcflow tachocline`."
    ]
    return Table("Means over the epochs", header, rows, notes)


def _mean(one: xr.Dataset, name: str, used: np.ndarray) -> str:
    """Weighted by the errors, if there are any."""
    values = one[f"{name}_fit"].values[used]
    if not len(values):
        return "–"
    if f"{name}_error" not in one or not ((errors := noise_of(one, name).values[used]) > 0).all():
        return number(values.mean())
    return measured(np.average(values, weights=errors**-2), (errors**-2).sum() ** -0.5)
