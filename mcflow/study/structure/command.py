"""`mcflow structure`: from files of frequencies to the sound speed, its peak and the mixing, with errors."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from mcflow.analysis.structure.calibration import structure_errors
from mcflow.common.errors import McflowError
from mcflow.common.variables import STATUS, Units, Variable
from mcflow.engine.block import Plan
from mcflow.inversion.methods.interface import settings_of
from mcflow.store.cube import Blueprint
from mcflow.store.layout import Axis, Layout
from mcflow.store.opening import BAND, CALIBRATION, MIXING
from mcflow.study.axes import truth_axes
from mcflow.study.descriptions import describe
from mcflow.study.frames import coordinate
from mcflow.study.inputs.data_sets import Share
from mcflow.study.inputs.linear import LinearProblem
from mcflow.study.inputs.loading import Given
from mcflow.study.memory import Memory
from mcflow.study.observed import Command
from mcflow.study.provenance import differences, provenance
from mcflow.study.structure import variables as v
from mcflow.study.structure.cautions import cautions
from mcflow.study.structure.fits import FitPlan, variants
from mcflow.study.structure.inputs import Inputs, read_inputs
from mcflow.study.structure.problem import Reference, Variant
from mcflow.study.structure.simulations import Fitted, SimulationPlan
from mcflow.sun.mixing import DEPTHS
from mcflow.sun.models.model import turning_points
from mcflow.workflow.schema import Workflow, listed

UNITS = Units("1e-4", "R_sun")
#: The true widths of the peak and the true depths of mixing that are simulated.
WIDTHS = [0.005, 0.015, 0.025, 0.035, 0.045, 0.06, 0.08, 0.11, 0.15]
SIMULATED_DEPTHS = DEPTHS[[0, 3, 5, 9, 13, 17, 21]].tolist()
#: A worker holds the kernels about so many times, and so many bytes for the trials.
KERNEL_COPIES, TRIAL_BYTES = 4, 80_000_000


class Structure(Command):
    """Each epoch is fitted by itself."""

    defaults = {  # noqa: RUF012
        "grid.points": 160,
        "inversion.derivative": 2,
        "inversion.penalty": "tikhonov",
        "observations.clip": 5.0,
        "observations.l_min": 0,
    }
    preload = "mcflow.study.structure.simulations"

    def __init__(
        self, workflow: Workflow, data: Given, calibrate: bool, skip_bad: bool, share: Share
    ) -> None:
        inputs = read_inputs(workflow, _files(workflow, data), skip_bad)
        (scale,) = listed(workflow.noise.scale)
        sets = [replace(each, sigma=each.sigma * scale) for each in inputs.data_sets]
        self.workflow, self.reference = workflow, Reference.of(workflow, inputs)
        choices = variants(Variant.as_set(workflow), inputs)
        self.plan = FitPlan(self.reference, sets, choices, workflow.observations.clip or np.inf)
        self.frame = _frame(workflow, inputs, self.plan)
        has_edge, has_mixing = self.reference.has_edge, self.reference.has_mixing
        self.fits = (
            self._cube((*v.FITTED, *v.OF_THE_MIXING * has_mixing, *v.CARRIED), is_simulated=False),
            self.plan,
        )
        self.cubes = {
            BAND: self._cube((*v.PROFILE_MISSES, *v.EDGE_MISSES * has_edge, *[v.BASE_MISS] * has_mixing)),
            CALIBRATION: self._cube(
                v.PEAK_MISSES, *truth_axes({"width": workflow.calibration.widths or WIDTHS})
            ),
        }
        if has_mixing:
            self.cubes[MIXING] = self._cube((v.DEPTH_TEST,), Axis("mixing_depth", SIMULATED_DEPTHS))
        self.layouts = [each.layout for each in self.cubes.values()]
        self.memory = Memory(KERNEL_COPIES * 2 * inputs.kernels.density.nbytes + TRIAL_BYTES * has_edge)

    def simulations(self, fits: xr.Dataset, store: Path) -> dict[str, tuple[Blueprint, Plan]]:
        parts = zip(
            fits.linear_difference.values,
            (each.sigma for each in self.plan.data_sets),
            fits.error_scale.values,
            fits.prior_weight.values,
            strict=True,
        )
        plan = SimulationPlan(
            self.workflow.seed, self.reference, self.plan.variants[0], [Fitted(*each) for each in parts]
        )
        return {name: (cube, plan) for name, cube in self.cubes.items()}

    def results(self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
        found = (
            fits.drop_vars([each.name for each in v.CARRIED])
            .drop_encoding()
            .assign_coords(trial_depth=self.frame.trial_depth)
        )
        for each in (*v.PROFILES, *v.PEAK, *v.MIXING * self.reference.has_mixing):
            as_set = found[f"{each.name}_by_choice"].isel(choice=0).drop_attrs()
            found[each.name if each.dims else f"{each.name}_fit"] = as_set
        if cubes:
            found = found.merge(structure_errors(found, self.frame.choice_kind.values, cubes).drop_attrs())
        found = found.drop_vars("data_set")
        found = found.rename(data_set="epoch") if "epoch" in self.frame.dims else found.squeeze("data_set")
        results = describe(self.frame.merge(found), self.workflow, UNITS, v.DECLARED)
        return results.assign_attrs(self.frame.attrs, cautions="\n".join(cautions(results, self.reference)))

    def _cube(self, variables: tuple[Variable, ...], *more: Axis, is_simulated: bool = True) -> Blueprint:
        axes = (Axis("data_set", [each.label for each in self.plan.data_sets]), *more)
        sizes = {str(dim): size for dim, size in self.frame.sizes.items()} | {"function": 2}
        count = self.workflow.realizations if is_simulated else None
        layout = Layout(axes, count, (*variables, STATUS), sizes, None if is_simulated else 1)
        labels = {axis.name: np.array(axis.labels, float if axis in more else object) for axis in axes}
        counted = {} if count is None else {"realization": np.arange(count)}
        frame = describe(xr.Dataset(coords=labels | counted), self.workflow, UNITS, v.DECLARED)
        frame.attrs = self.frame.attrs | {"kind": "cube" if is_simulated else "fits"}
        return Blueprint(layout, frame, UNITS, partial(differences, new=frame.attrs))


def _files(workflow: Workflow, data: Given) -> list[Path]:
    """Those to read, if the settings suit this command."""
    if workflow.has_2d_method:
        raise McflowError("inversion.method: the structure has one dimension, and this method is for two")
    names = ["method", *(each.name for each in settings_of(workflow.methods.values()))]
    values = {f"inversion.{name}": getattr(workflow.inversion, name) for name in names}
    for key, value in (values | {"noise.scale": workflow.noise.scale}).items():
        if len(listed(value)) > 1:
            raise McflowError(f"{key} = {value}: `mcflow structure` takes one value")
    files = data or ([workflow.observations.file] if workflow.observations.file else None)
    if files is None or isinstance(files, LinearProblem):
        raise McflowError("there are no frequencies to invert: name a data file")
    return files


def _frame(workflow: Workflow, inputs: Inputs, plan: FitPlan) -> xr.Dataset:
    kernels, sets = inputs.kernels, inputs.data_sets
    observed = kernels.frequency * np.exp([each.difference for each in sets])
    reasons = list(dict.fromkeys(reason for each in sets for reason in each.left_out))
    frame = xr.Dataset(
        {
            "convection_base": plan.reference.base,
            "inertia": ("mode", kernels.inertia),
            "frequency_difference": (("epoch", "mode"), observed - kernels.frequency),
            "frequency_error": (("epoch", "mode"), observed * [each.sigma for each in sets]),
            "modes_left_out": (
                ("epoch", "reason"),
                np.array([[each.left_out.get(reason, 0) for reason in reasons] for each in sets], int),
            ),
        },
        {
            "radius": plan.reference.grid.radius,
            "x": kernels.x,
            "layer_radius": v.LAYER,
            "trial_depth": DEPTHS,
            "choice": coordinate("choice", [each.label for each in plan.variants]),
            "choice_kind": ("choice", coordinate("choice", [each.kind for each in plan.variants])),
            "reason": coordinate("reason", reasons),
            "epoch": coordinate("epoch", [each.label for each in sets]),
            "file": ("epoch", coordinate("file", [each.file.path.name for each in sets])),
            **{name: ("mode", getattr(kernels, name)) for name in ("l", "n", "frequency")},
            "turning_point": ("mode", turning_points(inputs.model, kernels.l, kernels.frequency)),
        },
    )
    frame = frame if reasons else frame.drop_dims("reason")
    frame = frame if len(sets) > 1 else frame.isel(epoch=0, drop=True)
    frame.attrs = provenance("structure", workflow, inputs.origin)
    return describe(frame, workflow, UNITS, v.DECLARED)
