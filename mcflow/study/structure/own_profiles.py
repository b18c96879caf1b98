"""The Sun's own sound speed and density: the model's, with the inverted differences.

    c = c_model √(1 + δc²/c²),        ρ = ρ_model (1 + δρ/ρ)

Unlike the differences, these can be compared between models. A wrong radius moves them, so they come from the
choice that gives the model the f modes' radius, if the data have such modes. That radius depends a little on
the model's outer layers, so the errors keep their part for it.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from mcflow.analysis.mc_error import MC_ERROR
from mcflow.study.structure.problem import ReferenceModel, StructureChoice
from mcflow.sun.models.model import solar_units


def own_profiles(
    results: xr.Dataset, reference: ReferenceModel, choices: Sequence[StructureChoice]
) -> dict[str, xr.DataArray]:
    """Compute the Sun's sound speed and density: the model's, with the inverted differences applied.

    Returns "sound_speed" in cm/s and "density" in g/cm³, and NAME_error if ``results`` have errors.
    ``reference`` has the model. ``choices`` lists the variants of the analysis: if the data have f modes, the
    differences are from the variant that gives the model their radius.
    """
    star = reference.star
    radius = reference.grid.radius
    speed_unit, density_unit = solar_units(reference.model.frequency_unit)
    model_speed = speed_unit * xr.DataArray(np.interp(radius, star.x, star.speed), dims="radius")
    model_density = density_unit * xr.DataArray(np.interp(radius, star.x, star.density), dims="radius")

    seismic = results.isel(choice=[choice.seismic_radius for choice in choices].index(True))
    has_radius = results.radius_difference.notnull()
    of_speed = seismic.sound_speed_difference_by_choice.where(has_radius, results.sound_speed_difference)
    of_density = seismic.density_difference_by_choice.where(has_radius, results.density_difference)

    speed = (1 + of_speed) ** 0.5 * model_speed
    profiles = {"sound_speed": speed, "density": (1 + of_density) * model_density}

    # The errors, and their Monte-Carlo errors, scale as the profiles do with the differences.
    if "density_difference_error" in results:
        for error in ("error", f"error{MC_ERROR}"):
            of_squared_speed = results[f"sound_speed_difference_{error}"] * model_speed**2
            profiles[f"sound_speed_{error}"] = of_squared_speed / (2 * speed)
            profiles[f"density_{error}"] = results[f"density_difference_{error}"] * model_density
    return {name: profile.drop_attrs() for name, profile in profiles.items()}
