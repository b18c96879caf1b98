"""The Dataset of a solar model that users get, and may give back in place of a file. Its units are cgs.

    pressure, density, gamma1, mass (x)                  what the oscillations depend on
    sound_speed (x)                                      follows from those
    molecular_weight (x)                                 if the model has its composition
    star_mass, star_radius, gravitational_constant       single numbers

A Dataset that was not edited gives back its model to the last bit. A table, or a Dataset without the mass, is
read as a plain table in a file is.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import xarray as xr

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError, McflowWarning
from mcflow.common.in_memory import InMemory, line_name
from mcflow.sun.labelled import labelled
from mcflow.sun.models.builtin import builtin_sun
from mcflow.sun.models.gravity import SAME_G, GravityEstimate, GravitySetting, is_plausible
from mcflow.sun.models.model import SolarModel
from mcflow.sun.models.raw_model import RawModel, scaled_density, scaled_pressure, to_solar_model
from mcflow.sun.models.tables import model_from_plain_columns, physical_columns
from mcflow.sun.splittings.memory_table import numbers_in

#: The single numbers of a Dataset, with their units.
_CONSTANTS = {"gravitational_constant": "cm^3/(g s^2)", "star_mass": "g", "star_radius": "cm"}
#: A sound speed that is further than this fraction from √(Γ₁P/ρ) was edited, or the others were.
_SOUND_SPEED_TOLERANCE = 1e-6
#: Converting a unit and back moves a number by at most so many halves of its last place.
_MOST_ROUNDING_STEPS = 8


def model_dataset(model: SolarModel) -> xr.Dataset:
    """Convert a solar model to a Dataset over x = r/R, in cgs units.

    It has the pressure, density, Γ₁, sound speed, enclosed mass and any molecular weight, and the scalars M,
    R and G.
    """
    g = model.gravitational_constant
    mass = model.star_mass
    radius = model.star_radius
    pressure = _undo_scaling(lambda values: scaled_pressure(values, g, mass, radius), model.pressure)
    density = _undo_scaling(lambda values: scaled_density(values, mass, radius), model.density)

    variables = {
        "pressure": labelled("x", pressure, "pressure", "dyn/cm^2"),
        "density": labelled("x", density, "density", "g/cm^3"),
        "gamma1": labelled("x", model.gamma1, "adiabatic exponent Γ₁"),
        "sound_speed": labelled("x", np.sqrt(model.gamma1 * pressure / density), "sound speed", "cm/s"),
        "mass": labelled("x", model.mass * mass, "mass inside the radius", "g"),
        "star_mass": labelled((), mass, "mass M of the star", _CONSTANTS["star_mass"]),
        "star_radius": labelled((), radius, "radius R of the star", _CONSTANTS["star_radius"]),
        "gravitational_constant": labelled((), g, "the model's G", _CONSTANTS["gravitational_constant"]),
    }
    if model.molecular_weight is not None:
        meaning = "mean molecular weight of the fully ionised gas"
        variables["molecular_weight"] = labelled("x", model.molecular_weight, meaning)

    # A file's digest covers numbers that the Dataset lacks. It holds for as long as the checksum does.
    attributes = {}
    if not model.builtin:
        attributes = {"name": model.name, "digest": model.digest, "checksum": model.oscillation_digest}
    if model.doubts:
        attributes["notes"] = "\n".join(model.doubts)
    return xr.Dataset(variables, {"x": labelled("x", model.x, "fractional radius r/R")}, attributes)


def model_in_memory(source: InMemory, gravity_setting: GravitySetting) -> SolarModel:
    """Read and check the solar model in a user's Dataset or table, ``source``.

    ``gravity_setting`` is the gravitational constant G in cgs units, or how to find it: "auto" or "by-mass".
    """
    content = source.content
    if "l" in content.variables and "n" in content.variables:
        raise McflowError(f"{source}: a table of modes, not a solar model. Are model and data swapped?")

    # A bad value is refused with its place, so numpy need not warn of it.
    with np.errstate(all="ignore"):
        if not {"x", "mass", *_CONSTANTS} <= set(content.variables):
            columns = _physical_columns(source)
            raw = model_from_plain_columns(source, columns, _places(source, len(columns["r"])))
            return to_solar_model(source, raw, gravity_setting)
        model = to_solar_model(source, _raw_model(source), gravity_setting)

    if model.molecular_weight is None and model.oscillation_digest == _digest_of_returned_builtin():
        return builtin_sun()
    if content.attrs.get("checksum") != model.oscillation_digest:
        return replace(model, digest=model.oscillation_digest)
    doubts = tuple(str(content.attrs.get("notes", "")).splitlines())
    return replace(model, digest=str(content.attrs.get("digest", model.oscillation_digest)), doubts=doubts)


def _undo_scaling(scale: Callable[[Floats], Floats], scaled: Floats) -> Floats:
    """Return the values with scale(values) = ``scaled``, where ``scale`` multiplies by a constant.

    A plain division may be off in the last bit, so neighbouring floats are tried. The quotient is kept where
    none is exact.
    """
    estimate = scaled / scale(np.ones(1))
    values = estimate
    for steps in range(-_MOST_ROUNDING_STEPS, _MOST_ROUNDING_STEPS + 1):
        neighbour = estimate + steps * np.spacing(estimate) / 2
        values = np.where(scale(neighbour) == scaled, neighbour, values)
    return values


@cache
def _digest_of_returned_builtin() -> str:
    """Return the hash of the built-in Sun after it is converted to a Dataset and read back.

    Rounding makes that differ from the original's. It serves to recognise the built-in Sun when a user passes
    its Dataset in.
    """
    source = InMemory("built-in Sun", model_dataset(builtin_sun()))
    return to_solar_model(source, _raw_model(source)).oscillation_digest


def _raw_model(source: InMemory) -> RawModel:
    """Read a Dataset like `mcflow.read_model`'s into a model in cgs units, not yet fully checked.

    ``source`` must have ``x``, the enclosed ``mass``, G, and the star's mass and radius. Raises McflowError
    if their units are not cgs.
    """
    for name, unit in (_CONSTANTS | {"mass": "g"}).items():
        if source.unit(name) not in ("", unit):
            raise McflowError(f"{source}: {name} is in {source.unit(name)}; it must be in {unit}.")
    g, mass, radius = (source.variable(name).item() for name in _CONSTANTS)
    if not is_plausible(g):
        raise McflowError(f"{source}: gravitational_constant is {g:g}; it must be in cgs units.")

    # A table's column "x" may be the fraction of hydrogen, but this one is sure to be the radius.
    columns = _physical_columns(replace(source, content=source.content.rename_vars(x="r/R")))
    _warn_of_stale_sound_speed(source, columns)
    (dim,) = source.content["x"].dims
    has_composition = "molecular_weight" in source.content
    return RawModel(
        gravitational_constant=g,
        mass=mass,
        radius=radius,
        r=source.variable("x", str(dim)) * radius,
        m=source.variable("mass", str(dim)),
        pressure=columns["p"],
        density=columns["rho"],
        gamma1=columns["gamma1"],
        places=_places(source, len(columns["p"])),
        molecular_weight=source.variable("molecular_weight", str(dim)) if has_composition else None,
        gravity_estimate=GravityEstimate(g, SAME_G),
    )


def _physical_columns(source: InMemory) -> dict[str, Floats]:
    """Find the radius, density, pressure and Γ₁ in a user's Dataset or table, ``source``.

    Returns them in cgs units as "r", "rho", "p" and "gamma1". Names and units are recognised as in a file's
    header.
    """
    columns = source.columns()
    headings = [f"{name} ({source.unit(name)})" if source.unit(name) else name for name in columns]
    table = np.column_stack([numbers_in(values) for values in columns.values()])
    return physical_columns(headings, table, str(source))


def _warn_of_stale_sound_speed(source: InMemory, columns: dict[str, Floats]) -> None:
    """Warn that a solar model's sound speed is ignored, if it has one that differs from √(Γ₁P/ρ).

    ``columns`` has the arrays "gamma1", "p", "rho" and perhaps "c". ``source`` names the data in the warning.
    """
    if "c" not in columns:
        return
    mismatch = np.abs(columns["c"] / np.sqrt(columns["gamma1"] * columns["p"] / columns["rho"]) - 1)
    if (mismatch > _SOUND_SPEED_TOLERANCE).any():
        warnings.warn(
            f"{source}: sound_speed differs from √(gamma1 · pressure / density) by up to "
            f"{np.nanmax(mismatch):.2g} of itself, and is ignored. To make it count, drop gamma1.",
            McflowWarning,
            stacklevel=2,
        )


def _places(source: InMemory, count: int) -> list[str]:
    """Name the ``count`` rows of a user's table ``source``, for messages: "row 0", "row 1" and so on."""
    return [line_name(source, line) for line in range(1, count + 1)]
