"""A fit of the tachocline before it runs: the cubes inside its store, and the plan of each."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from mcflow.common.variables import STATUS, Variable
from mcflow.engine.block import Plan
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.tachocline.marginal import MOST_COMPONENTS, StepKernel
from mcflow.inversion.tachocline.shapes import PLAINER, SHAPES
from mcflow.store.cube import Blueprint
from mcflow.store.layout import Axis, Layout
from mcflow.store.migration import Attributes
from mcflow.store.opening import CALIBRATION, CONSTANCY, IN_2D, JOINT, SHAPE_TESTS
from mcflow.study.axes import truth_axes
from mcflow.study.descriptions import describe
from mcflow.study.frames import coordinate, epoch_coordinates, left_out
from mcflow.study.inputs.coefficients import Inputs2D
from mcflow.study.inputs.records import SOLAR, Inputs
from mcflow.study.invert.calibration import WIDTHS
from mcflow.study.invert.inversion import GROWING
from mcflow.study.provenance import differences, provenance
from mcflow.study.tachocline import variables as v
from mcflow.study.tachocline.choices import Variant, variants
from mcflow.study.tachocline.fits import FitPlan
from mcflow.study.tachocline.problems import Factorisations
from mcflow.study.tachocline.simulations import ConstancyPlan, ReducedData, ShapePlan, WidthPlan
from mcflow.sun.models.model import convection_base
from mcflow.workflow.schema import Workflow, listed

#: The fits are cut into at most about so many blocks.
MOST_BLOCKS = 32

DECLARED = (*v.COORDINATES, *v.FITTED, *v.OF_THE_ANSWER, *v.SCATTER, *v.CALIBRATED, *v.OTHERS)


@dataclass(frozen=True)
class TachoclineStudy:
    """Observed data that are read and checked. ``frame`` is all of their store that needs no fit."""

    workflow: Workflow
    frame: xr.Dataset
    plan: FitPlan
    data_sets: list[str]

    def differences(self, store: Path, found: Attributes) -> list[str]:
        return differences(store, found, self.frame.attrs, GROWING)

    def fits(self) -> Blueprint:
        """The observed data's own cube."""
        variables = (*v.FITTED, *v.OF_THE_ANSWER, *v.SCATTER, *v.REDUCED, STATUS)
        sizes = {
            **self.frame.sizes,
            "component": MOST_COMPONENTS,
            "source": MOST_COMPONENTS,
            "point": len(RADIUS),
        }
        axes = (Axis("data_set", self.data_sets),)
        in_block = max(1, len(self.data_sets) // MOST_BLOCKS)
        return self._blueprint(
            Layout(axes, None, variables, {str(dim): size for dim, size in sizes.items()}, in_block)
        )

    def simulations(self) -> dict[str, Blueprint]:
        """The cubes of the calibration, by their folders."""
        (widths,) = truth_axes(
            {"width": self.workflow.calibration.widths or [float(each) for each in WIDTHS]}
        )
        data_sets, shapes = Axis("data_set", self.data_sets), Axis("tested_shape", list(PLAINER))
        cubes: dict[str, tuple[tuple[Axis, ...], tuple[Variable, ...]]] = {
            CALIBRATION: ((data_sets, widths), v.MISSES),
            SHAPE_TESTS: ((shapes,), (replace(v.SHAPE_GAIN, dims=()), STATUS)),
        }
        if len(self.plan.sets) > 1:
            cubes[CONSTANCY] = ((Axis("data_set", self.data_sets[1:]),), v.MISSES)
        count = self.workflow.realizations
        return {
            name: self._blueprint(Layout(axes, count, kept, {"term": 3}))
            for name, (axes, kept) in cubes.items()
        }

    def plans(self, fits: xr.Dataset) -> dict[str, Plan]:
        """Theirs, from the finished fits."""
        parts = zip(*(fits[each.name].values for each in v.REDUCED), strict=True)
        reduced = [_reduced(*each) for each in parts]
        arguments = self.workflow.seed, SHAPES[self.plan.variants[0].shape], reduced
        return {
            CALIBRATION: WidthPlan(*arguments),
            SHAPE_TESTS: ShapePlan(*arguments),
            CONSTANCY: ConstancyPlan(*arguments),
        }

    def _blueprint(self, layout: Layout) -> Blueprint:
        labels = {
            axis.name: np.array(axis.labels, float if axis.name == "width" else object)
            for axis in layout.axes
        }
        counted = {} if layout.realizations is None else {"realization": np.arange(layout.realizations)}
        frame = describe(xr.Dataset(coords=labels | counted), self.workflow, SOLAR, DECLARED)
        frame.attrs = self.frame.attrs | (
            {"kind": "fits"} if layout.realizations is None else {"kind": "cube", "calibration": IN_2D}
        )
        return Blueprint(layout, frame, SOLAR, self.differences)


def _reduced(z: np.ndarray, orders: np.ndarray, kernel: np.ndarray, *roots: np.ndarray) -> ReducedData:
    size = np.count_nonzero(orders >= 0)
    noise, repeat = (root[:size, :size].copy() for root in roots)
    return ReducedData(z[:size], StepKernel(kernel[:size].copy(), orders[:size]), noise, repeat)


def design_tachocline_study(workflow: Workflow, inputs: Inputs, coefficients: Inputs2D) -> TachoclineStudy:
    """From inputs that can support the fit."""
    assert inputs.modes is not None and inputs.sun is not None
    (scale,), latitudes = listed(workflow.noise.scale), listed(workflow.observations.latitude)
    sets = [
        replace(each, sigma=each.sigma * scale).first(workflow.observations.fitted)
        for each in coefficients.sets
    ]
    (method,) = workflow.methods.values()
    as_set = Variant(
        "as set", **{each.name: listed(getattr(workflow.inversion, each.name))[0] for each in method.settings}
    )
    plan = FitPlan(
        Factorisations(coefficients.kernels.on(RADIUS)),
        sets,
        np.searchsorted(v.BAND_ENDS, inputs.modes.l),
        variants(method, as_set, inputs.modes, sets),
        latitudes,
    )
    frame = xr.Dataset(
        {"convection_base": convection_base(inputs.sun[0])},
        {
            "latitude": np.array(latitudes, float),
            "choice": coordinate("choice", [each.label for each in plan.variants]),
            "coefficient": 2 * np.arange(max(each.sigma.shape[1] for each in sets)) + 1,
            **{axis.name: labels for axis, labels in v.COORDINATES.items()},
            **{name: ("mode", values) for name, values in inputs.modes._asdict().items()},
            **epoch_coordinates(inputs),
        },
    )
    epochs = Axis("epoch", [epoch.label for epoch in inputs.epochs], len(sets) > 1)
    frame = frame.merge(left_out(Layout((epochs,), None), inputs))
    frame.attrs = provenance("tachocline", workflow, inputs.origin)
    labels = [JOINT] * (len(sets) > 1) + epochs.labels
    return TachoclineStudy(workflow, describe(frame, workflow, SOLAR, DECLARED), plan, labels)
