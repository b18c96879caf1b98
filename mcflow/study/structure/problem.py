"""Joins a solar model and a workflow to the mathematics, for the fits and the simulations alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.memo import Memo
from mcflow.inversion.methods.interface import Method
from mcflow.inversion.structure.base import BaseFit
from mcflow.inversion.structure.grid import StructureGrid
from mcflow.inversion.structure.linear import LinearStructureFit
from mcflow.inversion.structure.profiles import MethodInversion
from mcflow.inversion.structure.reduction import FrequencyReduction, SurfaceTerm
from mcflow.study.structure.inputs import StructureInputs, nu_max
from mcflow.sun.mixing import MixingTrials, guessed_log_mu, lacks_settled_helium
from mcflow.sun.models.model import SolarModel, convection_base
from mcflow.sun.oscillations.hydrostatic import Stratification, perturbed_model
from mcflow.sun.oscillations.kernels import StructureKernels
from mcflow.workflow.schema import Workflow, listed

#: A model's base must lie between these radii for the mixing under it to be fitted.
BASE_RANGE = (0.65, 0.78)


@dataclass(frozen=True)
class StructureChoice:
    """One way to analyse the frequencies: a surface term, a highest frequency in µHz, and the model's radius.

    ``kind`` says which of those differs from the workflow's: "surface", "cut", "radius", or "" for none.
    Choices of one kind count once in the errors. With ``seismic_radius``, the model gets the f modes' radius.
    """

    label: str
    surface: SurfaceTerm
    nu_max: float
    kind: str = ""
    seismic_radius: bool = False

    @classmethod
    def as_set(cls, workflow: Workflow) -> Self:
        """Return the analysis that the workflow itself sets: its surface term and its highest frequency."""
        surface = SurfaceTerm(workflow.structure.splines, workflow.structure.second_term)
        return cls("as set", surface, nu_max(workflow.observations))


@dataclass(frozen=True)
class ReferenceModel:
    """The solar model that the differences are from, with all else that the data sets share.

    ``star`` is the model on the kernels' mesh, and ``base`` is the radius at which its convection zone ends,
    or NaN. ``setting_values`` lists the values of each setting of the inversion ``method``.
    ``borrows_settling`` is true if the model's composition shows no settled helium to mix. The trials then
    take the usual amount, and give the base but no depth.
    """

    model: SolarModel
    kernels: StructureKernels
    star: Stratification
    base: float
    grid: StructureGrid
    method: type[Method]
    setting_values: Mapping[str, list[Any]]
    borrows_settling: bool
    _trials: Memo = field(default_factory=lambda: Memo(1))

    @classmethod
    def of(cls, workflow: Workflow, inputs: StructureInputs) -> Self:
        """Bundle the solar model and kernels of ``inputs`` with the workflow's grid and inversion method.

        The grid is densest at the base of the model's convection zone.
        """
        x = inputs.kernels.x
        star = Stratification(inputs.model, x)
        base = convection_base(inputs.model)
        densest_at = base if np.isfinite(base) else sum(BASE_RANGE) / 2
        grid = StructureGrid(x, star.speed, star.density, densest_at, workflow.grid.points)

        (method,) = workflow.methods.values()
        values = {each.name: listed(getattr(workflow.inversion, each.name)) for each in method.settings}

        # Every plan carries the kernels to every worker, and seven digits are ample.
        kernels = replace(
            inputs.kernels,
            sound_speed=inputs.kernels.sound_speed.astype("f4"),
            density=inputs.kernels.density.astype("f4"),
        )
        return cls(
            inputs.model, kernels, star, base, grid, method, values, lacks_settled_helium(inputs.model, base)
        )

    @property
    def has_solar_base(self) -> bool:
        """Whether the model's convection zone ends within BASE_RANGE, near where the Sun's does.

        Only then can models with another base, or with mixing under it, be derived from it.
        """
        return BASE_RANGE[0] < self.base < BASE_RANGE[1]

    @property
    def can_fit_mixing(self) -> bool:
        """Whether the base of the convection zone, and the depth of mixing under it, can be fitted.

        The model needs a Sun-like base, and a chemical composition.
        """
        return self.has_solar_base and self.model.molecular_weight is not None

    @property
    def trials(self) -> MixingTrials:
        """The changes to this model's buoyancy that are tried in fitting the base of the convection zone.

        There is one for each trial radius of that base, and each depth and form of the mixing of helium under
        it. They are large, so each process makes and caches its own.
        """
        if self.model.molecular_weight is None or self.borrows_settling:
            log_mu = guessed_log_mu(self.star, self.base)
        else:
            log_mu = np.interp(self.grid.x, self.model.x, np.log(self.model.molecular_weight))
        return self._trials(
            "trials", lambda: MixingTrials.of(self.star, log_mu, self.base, self.borrows_settling)
        )

    def selected_modes(self, difference: Floats, choice: StructureChoice) -> Bools:
        """Return the mask of the observed p modes whose frequency is at most ``choice.nu_max``.

        ``difference`` is ln(ν / the model's ν) for each mode of the kernels, and NaN if it is not observed.
        """
        observed_frequency = self.kernels.frequency * np.exp(difference)
        return np.asarray((self.kernels.n > 0) & (observed_frequency <= choice.nu_max))

    def reduction(self, used: Bools, sigma: Floats, choice: StructureChoice) -> FrequencyReduction:
        """Build the map from the ``used`` modes' δν/ν to data with unit noise and no surface term.

        ``used`` is a mask, and ``sigma`` has the errors of δν/ν, both over all the modes. ``choice`` gives
        the form of the surface term.
        """
        return FrequencyReduction.of_modes(self.grid, self.kernels, sigma, used, choice.surface)

    def with_changes(self, sound_speed: Floats, density: Floats) -> SolarModel:
        """The model with these changes of ln c² and ln ρ, which are given on the kernels' mesh."""
        return perturbed_model(self.model, self.grid.x, sound_speed, density)

    def exact_change(self, sound_speed: Floats, density: Floats) -> Floats:
        """Solve for the modes of a changed solar model, and return their changes of ln ν and ln inertia.

        ``sound_speed`` and ``density`` are the changes of ln c² and ln ρ, on the kernels' radial mesh. The
        result has shape (2, modes).
        """
        from mcflow.sun.oscillations.solver import Oscillations  # slow to import, and seldom needed

        oscillations = Oscillations(self.with_changes(sound_speed, density))
        frequency, inertia = oscillations.frequencies_and_inertias(self.kernels.l, self.kernels.n)
        return np.log([frequency / self.kernels.frequency, inertia / self.kernels.inertia])


@dataclass(frozen=True, eq=False)
class StructureProblem:
    """The linear ``fit`` of one data set under one choice, and the two analyses that start from it."""

    reference: ReferenceModel
    fit: LinearStructureFit

    @cached_property
    def inversion(self) -> MethodInversion:
        """The workflow's inversion method, prepared for this data set's sound speed and density."""
        return MethodInversion(self.fit, self.reference.method, self.reference.setting_values)

    @cached_property
    def base_fit(self) -> BaseFit:
        """This data set's posterior for the convection zone's base, and the depth of mixing under it."""
        return BaseFit.of(self.fit, self.reference.trials)
