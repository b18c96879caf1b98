"""Numbers, intervals, units and names as text, for tables, sentences and figures alike."""

import math

import numpy as np
import xarray as xr

from mcflow.analysis.mc_error import MC_ERROR, settled_digits
from mcflow.report.cells import Row

#: A number, or a DataArray that holds just one.
Scalar = float | xr.DataArray

#: What stands in a table for a value that is missing, or that should not be quoted.
MISSING = "–"

#: A number that needs a count of decimals outside this range is written with an exponent.
_PLAIN_DECIMALS = range(-5, 9)
#: An error under this fraction of its value is only rounding in single precision, and is not shown.
_NEGLIGIBLE_ERROR = 1e-7

_METHOD_NAMES = {"artur": "ARTUR", "artur2d": "ARTUR 2D"}


def format_number(value: Scalar, digits: int = 3) -> str:
    """Write a number to ``digits`` significant digits, with trailing zeros. NaN becomes a dash."""
    value = float(value)
    if math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"

    decimals = digits - 1 - math.floor(math.log10(abs(value)))
    if decimals not in _PLAIN_DECIMALS:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(decimals, 0)}f}"


def format_settled(value: float, mc_error: Scalar, digits: int = 2) -> str:
    """Write a ``value`` to at most ``digits`` significant digits, and none that is lost in ``mc_error``."""
    return format_number(value, settled_digits(value, mc_error, digits))


def format_calibrated(result: Row, name: str, digits: int = 2) -> str:
    """Write the number ``result[name]`` to at most ``digits`` significant digits.

    Digits that are lost in its Monte-Carlo error, the entry ``NAME_mc_error`` if there is one, are dropped.
    """
    return format_settled(float(result[name]), result.get(name + MC_ERROR, np.nan), digits)


def format_bias(bias: Scalar, mc_error: Scalar) -> str:
    """Write a ``bias`` to two significant digits, dropping any that are lost in its Monte-Carlo error.

    A bias that is smaller than that ``mc_error`` may so read "0.000".
    """
    bias = float(bias)
    mc_error = float(mc_error)
    if 0 < mc_error < math.inf:
        last_place = math.ceil(math.log10(mc_error))
        if abs(bias) < 10.0**last_place:
            return format_decimals(bias, max(-last_place, 0))
    return format_settled(bias, mc_error)


def format_measurement(value: Scalar, error: Scalar, compact: bool = False, mc_error: Scalar = np.nan) -> str:
    """Write a value with its error, as "0.0203 ± 0.0005" or, if ``compact``, as "0.0203(5)".

    If the error is NaN, infinite or negligible, the value is written alone. ``mc_error`` is the Monte-Carlo
    error of ``error`` itself, and can take away its second digit.
    """
    value = float(value)
    error = float(error)
    if not (math.isfinite(value) and math.isfinite(error) and error > _NEGLIGIBLE_ERROR * abs(value)):
        return format_number(value, 4)

    # Show one digit of the error, or two if it starts with a 1.
    decimals = -math.floor(math.log10(error / 2))
    if settled_digits(error, mc_error, 2) == 1:
        decimals = -math.floor(math.log10(error))
    if decimals not in _PLAIN_DECIMALS:
        return f"{value:.3e} ± {error:.1e}"

    decimals = max(decimals, 0)
    value_text = format_decimals(value, decimals)
    if compact:
        return f"{value_text}({round(error * 10**decimals)})"
    return f"{value_text} ± {error:.{decimals}f}"


def format_decimals(value: float, decimals: int) -> str:
    """Write a number with a fixed count of decimals, and never as "-0.00"."""
    rounded = round(value, decimals) + 0.0  # the sum turns -0.0 into 0.0
    return f"{rounded:.{decimals}f}"


def format_parameter(result: Row, name: str) -> str:
    """Write the fitted parameter ``name`` of one ``result`` as "0.693 ± 0.002".

    The numbers are its entries ``NAME_fit`` and ``NAME_error``. Without the second, the value is written
    alone.
    """
    error = result.get(f"{name}_error", np.nan)
    mc_error = result.get(f"{name}_error{MC_ERROR}", np.nan)
    return format_measurement(result[f"{name}_fit"], error, mc_error=mc_error)


def format_percent(probability: Scalar) -> str:
    """Write a probability such as 0.683 as "68.3%"."""
    return f"{100 * float(probability):.10g}%"


def format_interval(lower: Scalar, upper: Scalar) -> str:
    """Write a confidence interval on a width: "0.02 to 0.05", "under 0.05", "over 0.02" or "unconstrained".

    A lower bound of 0 and an infinite upper bound each mean that there is no such bound.
    """
    return _join_ends(format_number(lower, 2), format_number(upper, 2))


def format_bounds(result: Row, name: str, divisor: float = 1) -> str:
    """Write the confidence interval from ``NAME_lower`` to ``NAME_upper``, entries of one ``result``.

    It reads "0.02 to 0.05", "under 0.05", "over 0.02" or "unconstrained", without digits that are lost in
    Monte-Carlo error. The ends are divided by ``divisor``, which converts them to another definition of a
    width.
    """
    lower = format_end(result, f"{name}_lower", divisor=divisor)
    upper = format_end(result, f"{name}_upper", divisor=divisor)
    return _join_ends(lower, upper)


def format_end(result: Row, name: str, digits: int = 2, divisor: float = 1) -> str:
    """Write a confidence bound, ``result[name] / divisor``, to at most ``digits`` significant digits.

    ``name`` is such as "width_upper". Digits that are lost in its Monte-Carlo error are dropped. If only one
    is left, it is rounded outwards, so that the interval is not made narrower.
    """
    end = float(result[name]) / divisor
    digits = settled_digits(end, result.get(name + MC_ERROR, np.nan) / divisor, digits)
    if digits == 1:
        unit = 10.0 ** math.floor(math.log10(abs(end)))
        outwards = math.floor if name.endswith("lower") else math.ceil
        end = outwards(round(end / unit, 6)) * unit
    return format_number(end, digits)


def _join_ends(lower: str, upper: str) -> str:
    """Join the two ends of an interval, as text, into a phrase. "0" and "∞" mean that there is no bound."""
    if upper == "∞":
        return "unconstrained" if lower == "0" else f"over {lower}"
    return f"under {upper}" if lower == "0" else f"{lower} to {upper}"


def format_range(values: xr.DataArray, format_spec: str = ",") -> str:
    """Write the smallest and largest of some values as "3 to 7", or one number if they print alike."""
    smallest = format(values.min().item(), format_spec)
    largest = format(values.max().item(), format_spec)
    if smallest == largest:
        return smallest
    return f"{smallest} to {largest}"


def display_units(variable: xr.DataArray) -> str:
    """A variable's units as people write them, such as "R☉". A pure number gives the empty string."""
    units = str(variable.attrs.get("units", "1")).replace("R_sun", "R☉")
    return "" if units == "1" else units


def with_units(value_text: str, variable: xr.DataArray) -> str:
    """Append a variable's units, if it has any, to a value that is already text."""
    return f"{value_text} {display_units(variable)}".strip()


def name_with_units(name: str, variable: xr.DataArray) -> str:
    """A title such as "omega in nHz", or the name alone if the variable has no units."""
    units = display_units(variable)
    return f"{name} in {units}" if units else name


def method_name(results: xr.Dataset) -> str:
    """What tables and figures call the inversion method of some results. Of several, the first counts."""
    method = "artur"
    if "method" in results.coords:
        method = str(results.method.values.ravel()[0])
    return _METHOD_NAMES.get(method, method)


def printable(text: str, keep: str = "") -> str:
    """Replace the control characters, which users' file names may hold, except those in ``keep``."""
    return "".join(char if char in keep or char.isprintable() else "\ufffd" for char in text)
