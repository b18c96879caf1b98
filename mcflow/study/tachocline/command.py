"""`mcflow tachocline`: from files of a-coefficients to the tachocline, with calibrated errors."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from mcflow.common.variables import STATUS, Variable
from mcflow.engine.block import Plan
from mcflow.engine.progress import Work
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.tachocline.marginal import MOST_COMPONENTS, StepKernel
from mcflow.inversion.tachocline.shapes import PLAINER, SHAPES, Shape
from mcflow.inversion.tachocline.systematic import ErringResponse, systematic_patterns
from mcflow.store.cube import Blueprint
from mcflow.store.layout import Axis, Layout
from mcflow.store.opening import CALIBRATION, CHOICES, CONSTANCY, IN_2D, JOINT, SHAPE_TESTS
from mcflow.study.axes import truth_axes
from mcflow.study.descriptions import describe
from mcflow.study.frames import coordinate, epoch_coordinates, left_out
from mcflow.study.inputs.coefficients import load_coefficients, typical_errors
from mcflow.study.inputs.data_sets import Share
from mcflow.study.inputs.loading import Given
from mcflow.study.inputs.records import SOLAR, Inputs
from mcflow.study.invert.calibration import WIDTHS
from mcflow.study.memory import Memory
from mcflow.study.observed import Command
from mcflow.study.provenance import differences, provenance
from mcflow.study.tachocline import variables as v
from mcflow.study.tachocline.cautions import cautions
from mcflow.study.tachocline.choices import Variant, variants
from mcflow.study.tachocline.epochs import frequency_shifts, groups
from mcflow.study.tachocline.fits import FitPlan
from mcflow.study.tachocline.inputs import METHOD, read_inputs
from mcflow.study.tachocline.problems import Factorisations
from mcflow.study.tachocline.results import assemble
from mcflow.study.tachocline.simulations import ChoicePlan, ConstancyPlan, ReducedData, ShapePlan, WidthPlan
from mcflow.sun.models.model import convection_base
from mcflow.workflow.schema import Workflow, listed

#: The fits are cut into at most about so many blocks.
MOST_BLOCKS = 32


class Tachocline(Command):
    """Each epoch is fitted, each group, and all of them together."""

    defaults = {"inversion.method": METHOD, "observations.latitude": [0.0, 15.0, 30.0, 45.0, 60.0]}  # noqa: RUF012
    preload = "mcflow.study.tachocline.simulations"
    first_format = 3

    def __init__(
        self, workflow: Workflow, data: Given, calibrate: bool, skip_bad: bool, share: Share
    ) -> None:
        inputs = read_inputs(workflow, data, skip_bad, share)
        self.workflow, self.epochs = workflow, inputs.epochs
        grouped = groups(self.epochs, workflow.observations.group)
        members = {epoch.label: slice(i, i + 1) for i, epoch in enumerate(self.epochs)}
        self.data_sets = [JOINT] * (len(members) > 1) + [*members, *grouped]
        self.plan = _plan(
            workflow, inputs, [slice(None)] * (len(members) > 1) + [*members.values(), *grouped.values()]
        )
        self.frame = _frame(workflow, inputs, self.plan, grouped)
        self.fits, self.cubes = (self._fits(), self.plan), self._cubes()
        whom = f"{len(members)} epochs, alone and together" if len(members) > 1 else "the data"
        self.fitting = Work(f"fitting the tachocline to {whom}", "fit")
        self.layouts = [each.layout for each in self.cubes.values()]
        self.memory = Memory(once=self.plan.joint_bytes)

    def simulations(self, fits: xr.Dataset, store: Path) -> dict[str, tuple[Blueprint, Plan]]:
        seed, shapes = self.workflow.seed, [SHAPES[each.shape] for each in self.plan.variants]
        answer, (*parts, noise, repeat) = (
            fits.isel(data_set=0),
            (fits[each.name].values for each in v.REDUCED),
        )
        reduced = [_reduced(shapes[0], *each) for each in zip(*parts, noise, strict=True)]
        epochs = (_reduced(shapes[0], *each) for each in zip(*parts, repeat, strict=True))
        background = answer.background_fit.values
        own = [
            replace(one, z=one.z - (one.kernel.matrix * background[one.kernel.orders]).sum(axis=1))
            for one in epochs
        ]
        choices = zip(shapes, *(answer[each.name].values for each in v.REDUCED_BY_CHOICE), strict=True)
        plans: dict[str, Plan] = {
            CALIBRATION: WidthPlan(seed, reduced),
            SHAPE_TESTS: ShapePlan(seed, reduced[:1]),
            CHOICES: ChoicePlan(seed, [_reduced(*each) for each in choices], self.plan.latitudes),
            CONSTANCY: ConstancyPlan(seed, [reduced[0], *own[1:]]),
        }
        return {name: (cube, plans[name]) for name, cube in self.cubes.items()}

    def results(self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
        results = assemble(self.workflow, self.frame, fits, cubes)
        return results.assign_attrs(cautions="\n".join(cautions(results, self.epochs)))

    def _fits(self) -> Blueprint:
        """The observed data's own cube."""
        variables = (
            *v.FITTED,
            *v.OF_THE_ANSWER,
            *v.SCATTER,
            *v.REDUCED,
            *v.REDUCED_BY_CHOICE,
            v.BACKGROUND,
            STATUS,
        )
        sizes = {
            **self.frame.sizes,
            "component": MOST_COMPONENTS,
            "source": MOST_COMPONENTS,
            "shared_source": v.SOURCES,
            "point": self.plan.made.unknowns,
        }
        axes = (Axis("data_set", self.data_sets),)
        in_block = max(1, len(self.data_sets) // MOST_BLOCKS)
        return self._blueprint(
            Layout(axes, None, variables, {str(dim): size for dim, size in sizes.items()}, in_block)
        )

    def _cubes(self) -> dict[str, Blueprint]:
        """The cubes of the calibration, by their folders."""
        (widths,) = truth_axes(
            {"width": self.workflow.calibration.widths or [float(each) for each in WIDTHS]}
        )
        data_sets, shapes = Axis("data_set", self.data_sets), Axis("tested_shape", list(PLAINER))
        cubes: dict[str, tuple[tuple[Axis, ...], tuple[Variable, ...]]] = {
            CALIBRATION: ((data_sets, widths), v.MISSES),
            SHAPE_TESTS: ((shapes,), (replace(v.SHAPE_GAIN, dims=()), STATUS)),
            CHOICES: ((), (*v.COMPARED, STATUS)),
        }
        if len(self.plan.sets) > 1:
            cubes[CONSTANCY] = ((Axis("data_set", self.data_sets[1 : 1 + len(self.epochs)]),), v.TESTS)
        count, sizes = self.workflow.realizations, {"term": 3, "tested": len(v.TESTED)}
        sizes |= {name: self.frame.sizes[name] for name in ("choice", "latitude")}
        return {
            name: self._blueprint(Layout(axes, count, kept, sizes)) for name, (axes, kept) in cubes.items()
        }

    def _blueprint(self, layout: Layout) -> Blueprint:
        labels = {
            axis.name: np.array(axis.labels, float if axis.name == "width" else object)
            for axis in layout.axes
        }
        counted = (
            {"trial_width": v.TRIAL_WIDTHS}
            if layout.realizations is None
            else {"realization": np.arange(layout.realizations)}
        )
        frame = describe(xr.Dataset(coords=labels | counted), self.workflow, SOLAR, v.DECLARED)
        frame.attrs = self.frame.attrs | (
            {"kind": "fits"} if layout.realizations is None else {"kind": "cube", "calibration": IN_2D}
        )
        return Blueprint(layout, frame, SOLAR, partial(differences, new=frame.attrs))


def _reduced(
    shape: Shape, z: np.ndarray, orders: np.ndarray, kernel: np.ndarray, root: np.ndarray
) -> ReducedData:
    """Without the padding."""
    size, sources = np.count_nonzero(orders >= 0), np.isfinite(root[0])
    return ReducedData(
        z[:size], StepKernel(kernel[:size].copy(), orders[:size]), shape, root[:size, sources].astype(float)
    )


def _plan(workflow: Workflow, inputs: Inputs, members: list[slice]) -> FitPlan:
    assert inputs.modes is not None
    coefficients = load_coefficients(workflow, inputs)
    (scale,), latitudes = listed(workflow.noise.scale), listed(workflow.observations.latitude)
    sets = [
        replace(each, sigma=each.sigma * scale).first(workflow.observations.fitted)
        for each in coefficients.sets
    ]
    (method,) = workflow.methods.values()
    settings = {each.name: listed(getattr(workflow.inversion, each.name))[0] for each in method.settings}
    as_set = Variant("as set", systematic=workflow.noise.systematic, **settings)
    typical = typical_errors(sets, len(inputs.modes.l))
    patterns = systematic_patterns(inputs.modes.l, inputs.modes.frequency, 1 / typical[:, 0])
    response = ErringResponse(
        **vars(coefficients.kernels.on(RADIUS)), patterns=patterns[:, : None if as_set.systematic else 0]
    )
    return FitPlan(
        Factorisations(response, typical, as_set.systematic),
        sets,
        members,
        np.searchsorted(v.BAND_ENDS, inputs.modes.l),
        variants(method, as_set, inputs.modes, sets),
        latitudes,
    )


def _frame(workflow: Workflow, inputs: Inputs, plan: FitPlan, grouped: dict[str, slice]) -> xr.Dataset:
    assert inputs.modes is not None and inputs.sun is not None
    sets, latitudes = plan.sets, plan.latitudes
    frame = xr.Dataset(
        {"convection_base": convection_base(inputs.sun[0])},
        {
            "latitude": np.array(latitudes, float),
            "choice": coordinate("choice", [each.label for each in plan.variants]),
            "coefficient": 2 * np.arange(plan.count) + 1,
            **{axis.name: labels for axis, labels in v.COORDINATES.items()},
            **{name: ("mode", values) for name, values in inputs.modes._asdict().items()},
            **epoch_coordinates(inputs),
        },
    )
    if len(sets) > 1:
        frame["frequency_shift"] = "epoch", frequency_shifts(inputs.epochs, inputs.modes)
    if grouped:
        labels = [label for label, members in grouped.items() for _ in sets[members]]
        frame = frame.assign_coords(group=coordinate("group", list(grouped))).assign(
            epoch_group=("epoch", coordinate("group", labels))
        )
    epochs = Axis("epoch", [epoch.label for epoch in inputs.epochs], len(sets) > 1)
    frame = frame.merge(left_out(Layout((epochs,), None), inputs))
    frame.attrs = provenance("tachocline", workflow, inputs.origin)
    return describe(frame, workflow, SOLAR, v.DECLARED)
