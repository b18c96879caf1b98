"""One data set under one choice, joined to the model: what the fits and the simulations both solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.memo import Memo
from mcflow.inversion.methods.interface import Choice, Method
from mcflow.inversion.structure import peak
from mcflow.inversion.structure.base import BaseFitter
from mcflow.inversion.structure.profiles import Function
from mcflow.inversion.structure.reduction import UNIT, Grid, Reduced, Smooth, surface_terms
from mcflow.study.structure.inputs import Inputs, nu_max
from mcflow.sun import mixing
from mcflow.sun.models.model import SolarModel, convection_base
from mcflow.sun.oscillations.hydrostatic import Stratification
from mcflow.sun.oscillations.kernels import StructureKernels
from mcflow.workflow.schema import Workflow, listed

#: A model's base must lie between these for mixing under it to be fitted.
BASES = (0.65, 0.78)
#: Simulated Suns are drawn under a prior so much rougher than the likeliest, since real ones have kinks.
ROUGHER = 3.0


@dataclass(frozen=True)
class Variant:
    """The choices that the analyst makes. Those of one ``kind`` count once in the errors."""

    label: str
    splines: int
    second_term: bool
    nu_max: float
    kind: str = ""
    seismic_radius: bool = False

    @classmethod
    def as_set(cls, workflow: Workflow) -> Self:
        return cls(
            "as set",
            workflow.structure.splines,
            workflow.structure.second_term,
            nu_max(workflow.observations),
        )


@dataclass(frozen=True)
class Reference:
    """The model that the differences are from, and the method with all the values of its settings."""

    model: SolarModel
    kernels: StructureKernels
    star: Stratification
    base: float
    grid: Grid
    method: type[Method]
    values: Mapping[str, list[Any]]
    _kept: Memo = field(default_factory=lambda: Memo(1))

    @classmethod
    def of(cls, workflow: Workflow, inputs: Inputs) -> Self:
        model, x = inputs.model, inputs.kernels.x
        star, base = Stratification(model, x), convection_base(model)
        grid = Grid(
            x, star.speed, star.density, base if np.isfinite(base) else sum(BASES) / 2, workflow.grid.points
        )
        (method,) = workflow.methods.values()
        values = {each.name: listed(getattr(workflow.inversion, each.name)) for each in method.settings}
        kernels = inputs.kernels  # every plan carries them to every worker, and seven digits are ample
        kernels = replace(
            kernels, sound_speed=kernels.sound_speed.astype("f4"), density=kernels.density.astype("f4")
        )
        return cls(model, kernels, star, base, grid, method, values)

    @property
    def choice(self) -> Choice:
        return {name: values[0] for name, values in self.values.items()}

    @property
    def has_edge(self) -> bool:
        return BASES[0] < self.base < BASES[1]

    @property
    def has_mixing(self) -> bool:
        return self.has_edge and self.model.molecular_weight is not None

    @property
    def trials(self) -> mixing.Trials:
        if (mu := self.model.molecular_weight) is None:
            log_mu = mixing.guessed_log_mu(self.star, self.base)
        else:
            log_mu = np.interp(self.grid.x, self.model.x, np.log(mu))
        return self._kept("trials", lambda: mixing.Trials.of(self.star, log_mu, self.base))

    def selected(self, difference: Floats, variant: Variant) -> Bools:
        """The p modes under the cut, of those that are not NaN."""
        return np.asarray(
            (self.kernels.n > 0) & (self.kernels.frequency * np.exp(difference) <= variant.nu_max)
        )

    def reduced(self, used: Bools, sigma: Floats, variant: Variant) -> Reduced:
        k = self.kernels
        surface = surface_terms(
            k.frequency[used], k.inertia[used], k.l[used], variant.splines, variant.second_term
        )
        return Reduced(self.grid, (k.sound_speed[used], k.density[used]), sigma[used], surface)


@dataclass(frozen=True, eq=False)
class Problem:
    """``difference`` holds the modes that are used, and ``weights`` are those of the two priors."""

    reference: Reference
    reduced: Reduced
    difference: Floats
    weights: Floats

    def less(self, shift: float) -> Self:
        return replace(self, difference=self.difference - shift)

    @cached_property
    def data(self) -> Floats:
        return self.reduced.data(self.difference)

    @cached_property
    def smooth(self) -> Smooth:
        return self.reduced.smooth(self.data, self.weights)

    @cached_property
    def rough(self) -> Smooth:
        """What the Sun may be like, given these data."""
        return self.reduced.smooth(self.data, self.reduced.zoned_weights(self.data, self.weights) / ROUGHER)

    @cached_property
    def residuals(self) -> Floats:
        return self.reduced.residuals(self.difference, self.smooth.profiles)

    @cached_property
    def functions(self) -> tuple[Function, ...]:
        method, values = self.reference.method, self.reference.values
        return tuple(Function(self.reduced, index, self.weights, method, values) for index in (0, 1))

    @cached_property
    def in_window(self) -> Floats:
        """From a profile in `UNIT` to δc²/c² where the peak is fitted."""
        return UNIT * self.reference.grid.at(peak.RADII)

    def predicted(self, changes: Floats) -> Floats:
        """The data for changes of ln c² and ln ρ, which have the shape (2, x, any)."""
        kernels = self.reduced.kernels * (self.reference.grid.weights / UNIT)
        return np.asarray(kernels[0] @ changes[0] + kernels[1] @ changes[1])

    @cached_property
    def base(self) -> tuple[BaseFitter, Floats]:
        """Its fitter, and the data's z. Where the best trial misses, the errors grow until it does not."""
        trials = self.reference.trials
        response, free = self.predicted(trials.response), self.predicted(trials.free)

        def fitter(scale: float) -> tuple[BaseFitter, Floats]:
            shapes = trials.thermal, trials.composition, trials.wiggles
            found = BaseFitter(
                response / scale, free / scale, *shapes, mixing.SETTLING_DOUBT, mixing.DEPTH_PRIOR
            )
            return found, self.data @ found.to_z / scale

        first, z = fitter(1)
        excess = first.chi2(z[None]).min() / len(z)
        return fitter(np.sqrt(excess)) if excess > 1 else (first, z)

    def base_and_depth(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """For a batch: the posterior's mean base, its median depth, and the rise of χ² at each depth."""
        posterior = self.base[0].posterior(z)
        depths = posterior.sum(axis=1)
        medians = [np.interp(0.5, each, mixing.DEPTHS) for each in np.cumsum(depths, axis=1) - depths / 2]
        chi2 = -2 * np.log(depths / mixing.DEPTH_PRIOR)
        bases = (posterior.sum(axis=2) * self.reference.trials.bases).sum(axis=1)
        return bases, np.array(medians), chi2 - chi2.min(axis=1, keepdims=True)
