"""J₂ and the angular momentum of each inverted map, with their errors.

The physics is in `sun.moments`, and the error that the data leave in `inversion.two_d.moments`.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.mc_error import with_mc_errors
from mcflow.common.arrays import Floats
from mcflow.common.variables import Variable
from mcflow.inversion.two_d.moments import COMPONENTS, RADIUS, Moment, allowed_ranges
from mcflow.store.layout import Cell, Layout
from mcflow.store.names import MOMENTS_DENSITY
from mcflow.study.axes import axes_of
from mcflow.study.frames import tabulate
from mcflow.study.inputs.coefficients import Inputs2D
from mcflow.study.inputs.records import Inputs
from mcflow.study.inputs.seismic_model import ModelCorrection, model_correction
from mcflow.sun.moments import MomentKernel, moment_kernels
from mcflow.workflow.schema import Workflow

#: The share by which the model's density and radius leave each moment in doubt. These are the scatter of four
#: models: corrected to the data's frequencies (`benchmarks.moments real`), and as given (`… models`).
CORRECTED_MODEL_DOUBT = {"j2": 0.006, "angular_momentum": 0.003}
GIVEN_MODEL_DOUBT = {"j2": 0.05, "angular_momentum": 0.02}

_MOMENTS = (
    Variable("j2", "gravitational quadrupole moment J2 of the Sun, from the rotation map"),
    Variable("angular_momentum", "angular momentum of the Sun, from the rotation map", "g cm2/s"),
)
_ERROR_MEANINGS = {
    "{}_error": "standard error of the {}, with the unmeasured core and the solar model",
    "{}_spread": "68.3% scatter in simulations, from noise alone, of the {}",
}
#: Every variable that `MapMoments` adds to a store.
MOMENT_VARIABLES = (
    *_MOMENTS,
    *(
        replace(moment, name=pattern.format(moment.name), meaning=phrase.format(moment.meaning))
        for moment in _MOMENTS
        for pattern, phrase in _ERROR_MEANINGS.items()
    ),
)


@dataclass
class MapMoments:
    """Computes J₂ and the angular momentum from the maps of one `mcflow invert`.

    Attributes
    ----------
    inputs, coefficients
        The solar model and the files, and each epoch's odd coefficients, which only maps need.
    frame
        It has the maps' coordinates, "map_latitude" and "radius".
    """

    workflow: Workflow
    inputs: Inputs
    coefficients: Inputs2D | None
    frame: xr.Dataset

    def added_to(self, results: xr.Dataset, band: xr.Dataset | None) -> xr.Dataset:
        """Return ``results`` with the Sun's J₂ and angular momentum for each rotation map in them.

        The variables are j2 and angular_momentum (g cm²/s), each with a NAME_error. ``band`` has the maps
        inverted from simulated data, or is None. Their scatter gives NAME_spread. Results without maps are
        returned as they are.
        """
        if "omega_map" not in results:
            return results

        values = self._of_maps(results.omega_map.variable)
        doubts = GIVEN_MODEL_DOUBT if self._correction.fault else CORRECTED_MODEL_DOUBT
        variables: dict[Hashable, xr.Variable] = {}
        for index, name in enumerate(self._kernels):
            value = values.isel(moment=index)
            allowed = self._allowed_ranges.isel(moment=index)
            offset = value - allowed.isel(statistic=0)
            variance = offset**2 + allowed.isel(statistic=1) ** 2 + (doubts[name] * value) ** 2
            variables[name] = value
            variables[f"{name}_error"] = variance**0.5

        if band is not None:
            simulated = self._of_maps(band.omega_map.variable)
            cube = xr.Dataset({name: simulated.isel(moment=i) for i, name in enumerate(self._kernels)})
            variables |= with_mc_errors(_spreads, cube).variables
        return results.assign(variables).assign_attrs({MOMENTS_DENSITY: self._density_origin()})

    @cached_property
    def _correction(self) -> ModelCorrection:
        """The changes of radius, sound speed and density that fit the solar model to the frequencies.

        J₂ and the angular momentum depend on the model far more than the rotation map does, so they use these
        changes even if the setting ``model.seismic`` is off. Reading the data has left them in the cache.
        """
        inputs = self.inputs
        assert inputs.sun is not None
        files = [epoch.splittings for epoch in inputs.epochs]
        return model_correction(files, inputs.sun.model, self.workflow.model.frequency_tolerance)

    def _density_origin(self) -> str:
        """Say in a phrase which solar model's density and radius give J₂ and the angular momentum.

        It is the model corrected to the observed frequencies, or else the model as given, with the reason.
        """
        if self._correction.fault:
            return f"the model's as given, since {self._correction.fault}"
        return "the model's, corrected to the data's frequencies"

    @cached_property
    def _kernels(self) -> dict[str, MomentKernel]:
        """The kernels that integrate a rotation Ω(r, θ) to "j2" and "angular_momentum", by those names.

        They are at the rotation map's latitudes, and at the radii of the solar model after its correction to
        the observed frequencies.
        """
        assert self.inputs.sun is not None
        model = self._correction.applied_to(self.inputs.sun.model)
        return moment_kernels(model, self.frame.map_latitude.values)

    def _moments_on(self, radius: Floats) -> dict[str, Moment]:
        """Make the functions that give "j2" and "angular_momentum" of a rotation map, by those names.

        Each is a weighted sum of Ω² or Ω over the map's latitudes and the grid ``radius``, in R☉.
        """
        latitude = self.frame.map_latitude.values
        return {name: Moment.on_grid(*kernel, latitude, radius) for name, kernel in self._kernels.items()}

    def _of_maps(self, maps: xr.Variable) -> xr.Variable:
        """Compute J₂ and the angular momentum of rotation ``maps``, (..., latitude, radius) in nHz.

        The two lie along a new dimension, "moment", which replaces latitude and radius.
        """
        moments = self._moments_on(self.frame.radius.values).values()

        def of_one_epoch(of_epoch: xr.Variable) -> xr.Variable:
            """Compute J₂ and the angular momentum of one epoch's rotation maps, (..., latitude, radius).

            The two lie along the first dimension of the result, which is ("moment", ...).
            """
            omega = of_epoch.values
            return xr.Variable(("moment", *of_epoch.dims[:-2]), [moment(omega) for moment in moments])

        if "epoch" not in maps.dims:
            return of_one_epoch(maps)
        epochs = range(maps.sizes["epoch"])  # maps are large, so they are read an epoch at a time
        return xr.Variable.concat([of_one_epoch(maps.isel(epoch=epoch)) for epoch in epochs], "epoch")

    @cached_property
    def _allowed_ranges(self) -> xr.Variable:
        """The mean and standard deviation of J₂ and of the angular momentum that the data allow.

        The dimensions are "epoch" and the error "scale", if the results have them; "moment", for the two
        quantities; and "statistic", for the mean and the standard deviation.
        """
        coefficients = self.coefficients
        assert coefficients is not None
        layout = Layout(axes_of(self.workflow, [epoch.label for epoch in self.inputs.epochs]), None)
        response = coefficients.kernels.on_grid(RADIUS)
        moments = self._moments_on(RADIUS)
        count = min(COMPONENTS, self.workflow.observations.fitted or COMPONENTS)

        def ranges_at(cell: Cell) -> Floats:
            """Return the (mean, sigma) that the data allow for J₂ and the angular momentum, a row each.

            ``cell`` holds the indices of the epoch and of the factor on the data's errors.
            """
            data = coefficients.sets[cell.get("epoch", 0)].first(count)
            design = replace(data, sigma=data.sigma * layout.value("scale", cell)).design(response)
            ranges = allowed_ranges(moments, self.frame.map_latitude.values, design, data.values)
            return np.array(list(ranges.values()))

        return tabulate(layout, ["epoch", "scale"], ranges_at, "moment", "statistic")


def _spreads(simulated: xr.Dataset) -> xr.Dataset:
    """Half the central 68.3% range of each variable NAME over its realizations, as NAME_spread."""
    ends = simulated.quantile([(1 - LEVELS[0]) / 2, (1 + LEVELS[0]) / 2], "realization", skipna=False)
    spreads = ends.drop_vars("quantile").diff("quantile").squeeze("quantile") / 2
    return spreads.rename({name: f"{name}_spread" for name in spreads})
