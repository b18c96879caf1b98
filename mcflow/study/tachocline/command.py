"""`mcflow tachocline`: from files of a-coefficients to the tachocline, with calibrated errors."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from mcflow.analysis.settling import DEFAULT_PRECISION
from mcflow.common.errors import Caution, McflowError
from mcflow.common.variables import STATUS
from mcflow.engine.block import Plan
from mcflow.engine.progress import Work
from mcflow.inversion.tachocline.background import FITTED_JUMPS, RADIUS
from mcflow.inversion.tachocline.marginal import MOST_COMPONENTS
from mcflow.inversion.tachocline.problem import LayerSeries
from mcflow.inversion.tachocline.shapes import NULL_SHAPES, SHAPES
from mcflow.inversion.tachocline.systematic import ResponseWithSystematics, systematic_patterns
from mcflow.inversion.two_d.coefficient_set import typical_errors
from mcflow.store.blueprint import Blueprint
from mcflow.store.layout import Axis, Layout
from mcflow.store.names import CALIBRATION, CHOICES, CONSTANCY, IN_2D, JOINT, JOINT_CALIBRATION, SHAPE_TESTS
from mcflow.store.opening import open_unchecked
from mcflow.study.axes import truth_axes
from mcflow.study.command import Command
from mcflow.study.inputs.coefficients import load_coefficients
from mcflow.study.inputs.data_sets import ShareReading
from mcflow.study.inputs.loading import DataSource
from mcflow.study.inputs.model_verdict import with_model_doubt
from mcflow.study.inputs.records import SOLAR_UNITS, Inputs
from mcflow.study.invert.calibration import WIDTHS
from mcflow.study.memory import Memory
from mcflow.study.provenance import differences
from mcflow.study.tachocline import variables
from mcflow.study.tachocline.calibrator import Calibrator
from mcflow.study.tachocline.cautions import list_cautions
from mcflow.study.tachocline.choices import list_variants
from mcflow.study.tachocline.doubts import open_verdicts
from mcflow.study.tachocline.epochs import group_epochs
from mcflow.study.tachocline.fits import FitVariant
from mcflow.study.tachocline.frame import add_descriptions, make_frame
from mcflow.study.tachocline.inputs import METHOD, read_inputs
from mcflow.study.tachocline.plan import TachoclineFitPlan
from mcflow.study.tachocline.results import assemble_results
from mcflow.study.tachocline.simulations import (
    ANSWER,
    ChoicePlan,
    ConstancyPlan,
    ShapePlan,
    WidthPlan,
    read_choices,
    read_data_sets,
)
from mcflow.workflow.schema import Workflow, listed

#: The fits are cut into about so many blocks: enough to share out, and few enough to read back quickly.
FIT_BLOCKS = 12
#: For the sake of a worker's memory, a block has no more fits than this.
MOST_FITS_IN_BLOCK = 8


class Tachocline(Command):
    """The command that fits a layer to each epoch, to each group of epochs, and to all of them together.

    Attributes
    ----------
    data_sets
        The labels of what is fitted: all the epochs if there are several, then each epoch, then each group.
    plan
        The work of fitting them.
    odd_counts
        How many odd coefficients each epoch's file has. Only the plan keeps those past a₁.
    """

    defaults = {  # noqa: RUF012
        "inversion.method": METHOD,
        "model.seismic": True,
        "observations.latitude": [0.0, 15.0, 30.0, 45.0, 60.0],
    }
    preload = "mcflow.study.tachocline.simulations"
    default_precision = DEFAULT_PRECISION
    first_format = 3
    loads_fits = False  # many of the fits' variables have values only for the main fit

    def __init__(
        self, workflow: Workflow, data: DataSource, calibrate: bool, skip_bad: bool, share: ShareReading
    ) -> None:
        """Read and check the files of a-coefficients in ``data``, and plan their fits and simulations.

        ``skip_bad`` goes on without the files that fail a check, and ``share`` lets workers help to read.
        ``calibrate`` is not used here.
        """
        self.inputs = read_inputs(workflow, data, skip_bad, share)
        self.workflow = workflow
        self._calibrator: Calibrator | None = None
        self.epochs = self.inputs.epochs
        self.odd_counts = [epoch.splittings.summable for epoch in self.epochs]
        self.groups = group_epochs(self.epochs, workflow.observations.group)

        # Each data set is a slice of the epochs.
        epoch_slices = [slice(i, i + 1) for i in range(len(self.epochs))]
        epoch_slices += self.groups.values()
        subject = "the data"
        if len(self.epochs) > 1:
            epoch_slices.insert(ANSWER, slice(None))
            subject = f"{len(self.epochs)} epochs, alone and together"

        self.plan = _plan_fits(workflow, self.inputs, epoch_slices)
        self.fitting = Work(f"fitting the tachocline to {subject}", "fit")
        self.memory = Memory(per_solver=self.plan.working_bytes)
        self._lay_out_store()

    def _lay_out_store(self) -> None:
        """Describe all that will be stored for the tachocline, and keep that on this object.

        It sets `data_sets`, the labels of the fits (joint, each epoch, each group of epochs); `frame`, the
        coordinates and attributes; `fits`, the description of the fits' arrays with the object that computes
        them; and `layouts`, the dimensions of the simulations that give their errors.
        """
        self.data_sets = [*(epoch.label for epoch in self.epochs), *self.groups]
        if len(self.epochs) > 1:
            self.data_sets.insert(ANSWER, JOINT)

        self.frame = make_frame(self.workflow, self.inputs, self.plan, self.groups)
        self.fits = (self._blueprint(self._fits_layout()), self.plan)
        self.layouts = list(self._simulation_layouts().values())

    def continue_store(self, store: Path) -> None:
        """Adopt an earlier release's label for the last group of epochs, to resume ``store``.

        That release labelled a group of the single epoch X as "X to X". Nothing changes unless the results at
        ``store`` have that label.
        """
        if not self.groups:
            return
        *_, last_label = self.groups
        former_label = f"{self.epochs[-1].label} to {self.epochs[-1].label}"
        with suppress(McflowError):  # there is no store, or a later check names its fault
            if former_label in open_unchecked(store).indexes.get("group", ()):
                self.groups[former_label] = self.groups.pop(last_label)
                self._lay_out_store()

    def forget_data(self) -> None:
        """Let go of the splittings and the kernels. The simulations and results need only the stored fits."""
        del self.inputs
        self.plan = self.plan.without_data()
        self.fits = (self.fits[0], self.plan)

    def simulations(self, fits: xr.Dataset, store: Path) -> dict[str, tuple[Blueprint, Plan]]:
        """Prepare the simulations that give the errors of the stored ``fits``, by their folders in the store.

        Each comes as a description of its arrays, and the object with which workers compute them.
        """
        seed = self.workflow.seed
        shapes = [SHAPES[variant.shape] for variant in self.plan.variants]
        data_sets, with_noise_between_epochs = read_data_sets(fits, shapes[0])
        answer = data_sets[ANSWER]

        # Between epochs, the background does not change. So it is taken out, and adds nothing to their noise.
        background = fits.background_fit.isel(data_set=ANSWER).values
        _, *epochs_and_groups = with_noise_between_epochs
        without_background = [data_set.without_background(background) for data_set in epochs_and_groups]

        plans: dict[str, Plan] = {
            CALIBRATION: WidthPlan(seed, data_sets),
            JOINT_CALIBRATION: WidthPlan(seed, [answer]),
            SHAPE_TESTS: ShapePlan(seed, [answer]),
            CHOICES: ChoicePlan(seed, read_choices(fits, shapes), self.plan.latitudes),
            CONSTANCY: ConstancyPlan(seed, [answer, *without_background]),
        }
        layouts = self._simulation_layouts()
        return {folder: (self._blueprint(layout), plans[folder]) for folder, layout in layouts.items()}

    def next_counts(
        self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset], precision: float
    ) -> dict[str, int]:
        """Return the total of realizations that each set of simulations should reach next, by folder.

        ``fits`` are those of the observed data, and ``cubes`` their simulations so far. The limits on the
        tachocline's width need a Monte-Carlo error within ``precision``, in R☉. More are wanted too if
        another seed could reverse a test's outcome.
        """
        return self._calibrator_of(fits).next_counts(cubes, precision)

    def _calibrator_of(self, fits: xr.Dataset) -> Calibrator:
        """Return the object that gives the ``fits`` their errors. It is kept while the fits are the same."""
        if self._calibrator is None or self._calibrator.fits is not fits:
            self._calibrator = Calibrator(self.frame, fits)
        return self._calibrator

    def results(self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
        """Assemble the Dataset that the user sees from the ``fits`` of the tachocline.

        ``cubes`` are the finished simulations by folder, or empty. With them come the errors and p-values.
        The attribute ``cautions`` has any reasons for doubt, and ``open_verdicts`` those whose p-value is too
        near its threshold to decide.
        """
        results = assemble_results(self.workflow, self._calibrator_of(fits), cubes)
        results = with_model_doubt(results)
        return results.assign_attrs(
            cautions="\n".join(list_cautions(results, self.epochs, self.odd_counts)),
            open_verdicts="\n".join(open_verdicts(results)),
        )

    def warn(self, results: xr.Dataset) -> None:
        """Issue a warning for each reason to doubt the tachocline in ``results``.

        That includes a test whose p-value is under its threshold, but so near it that another seed could
        reverse that.
        """
        super().warn(results)
        for sentence, is_likely in open_verdicts(results).items():
            if is_likely:
                warnings.warn(sentence, Caution, stacklevel=5)  # at the user's call of the command

    def _fits_layout(self) -> Layout:
        """Describe the dimensions and variables of the arrays that will hold the tachocline's fits.

        They run along "data_set": all the epochs together if there are several, each epoch, and each group of
        epochs.
        """
        stored = (
            *variables.FITTED,
            *variables.ANSWER_ONLY,
            *variables.MEASURED_ERRORS,
            *variables.REDUCED,
            *variables.REDUCED_BY_CHOICE,
            variables.BACKGROUND,
            STATUS,
        )
        sizes = {str(dim): size for dim, size in self.frame.sizes.items()} | {
            "component": MOST_COMPONENTS,
            "source": MOST_COMPONENTS,
            "shared_source": variables.SHARED_SOURCES,
            "point": self.plan.series.response.unknown_count,
        }
        fits_per_block = min(max(1, len(self.data_sets) // FIT_BLOCKS), MOST_FITS_IN_BLOCK)
        return Layout((Axis("data_set", self.data_sets),), None, stored, sizes, fits_per_block)

    def _simulation_layouts(self) -> dict[str, Layout]:
        """List the dimensions and variables of each set of simulations, by its folder in the store.

        The sets give the width's interval, test the tachocline's shape, and test the variants of the
        analysis. With several epochs, a fourth tests for a change between them. With a precision too, a
        fifth repeats the first for the joint fit alone, so that it can grow by itself.
        """
        count = self.workflow.realizations
        sizes = {
            "term": FITTED_JUMPS,  # The centre has as many parameters as the jump.
            "tested": len(variables.TESTED),
            "choice": self.frame.sizes["choice"],
            "latitude": self.frame.sizes["latitude"],
        }

        true_widths = self.workflow.calibration.widths or [float(width) for width in WIDTHS]
        (width_axis,) = truth_axes({"width": true_widths})
        data_set_axis = Axis("data_set", self.data_sets)
        shape_axis = Axis("tested_shape", list(NULL_SHAPES))
        gain_of_one_shape = replace(variables.SHAPE_GAIN, dims=())

        layouts = {
            CALIBRATION: Layout((data_set_axis, width_axis), count, variables.WIDTH_SIMULATIONS, sizes),
            SHAPE_TESTS: Layout((shape_axis,), count, (gain_of_one_shape, STATUS), sizes),
            CHOICES: Layout((), count, (*variables.BY_CHOICE, STATUS), sizes),
        }
        if len(self.epochs) > 1:
            epoch_axis = Axis("data_set", self.data_sets[1 : 1 + len(self.epochs)])
            layouts[CONSTANCY] = Layout((epoch_axis,), count, variables.CONSTANCY_SIMULATIONS, sizes)
            if self.workflow.precision is not None:
                joint_axes = (Axis("data_set", [JOINT]), width_axis)
                layouts[JOINT_CALIBRATION] = Layout(joint_axes, count, variables.WIDTH_SIMULATIONS, sizes)
        return layouts

    def _blueprint(self, layout: Layout) -> Blueprint:
        """Return all that is needed to create some arrays on disk: their ``layout``, labelled.

        The layout has their dimensions and variables. This adds the coordinates, units and attributes.
        """
        coordinates = {}
        for axis in layout.axes:
            coordinates[axis.name] = np.array(axis.labels, float if axis.name == "width" else object)

        if layout.realizations is None:
            coordinates["trial_width"] = variables.TRIAL_WIDTHS
            kind = {"kind": "fits"}
        else:
            coordinates["realization"] = np.arange(layout.realizations)
            kind = {"kind": "cube", "calibration": IN_2D}

        frame = add_descriptions(xr.Dataset(coords=coordinates), self.workflow)
        frame.attrs = self.frame.attrs | kind
        return Blueprint(layout, frame, SOLAR_UNITS, partial(differences, new=frame.attrs))


def _plan_fits(workflow: Workflow, inputs: Inputs, epoch_slices: Sequence[slice]) -> TachoclineFitPlan:
    """Gather all that workers need to fit the tachocline: data, kernels and variants of the analysis.

    Each of ``epoch_slices`` picks the epochs that are fitted together in one fit: one, a group, or all.
    The epochs in ``inputs`` are left with a₁ alone, to save memory.
    """
    modes = inputs.modes
    assert modes is not None
    as_set = _workflow_variant(workflow)

    # Each epoch's coefficients, with their errors scaled as the workflow says.
    coefficients = load_coefficients(workflow, inputs, keep=1)
    (scale,) = listed(workflow.noise.scale)
    count = workflow.observations.fitted
    sets = [data.first(count) for data in coefficients.sets]
    for data in sets:
        data.sigma[...] *= scale  # in place, since a long series is large
    typical_sigma = typical_errors(sets, len(modes.l))

    # The response of the data to the rotation, and to the patterns of any systematic error.
    patterns = systematic_patterns(modes.l, modes.frequency, weights=1 / typical_sigma[:, 0])
    if not as_set.systematic:
        patterns = patterns[:, :0]
    response = ResponseWithSystematics(**vars(coefficients.kernels.on_grid(RADIUS)), patterns=patterns)

    return TachoclineFitPlan(
        series=LayerSeries(response, typical_sigma, as_set.systematic),
        sets=sets,
        epoch_slices=epoch_slices,
        mode_band=np.searchsorted(variables.DEGREE_BAND_ENDS, modes.l),
        variants=list_variants(workflow.methods[METHOD], as_set, modes, sets),
        latitudes=listed(workflow.observations.latitude),
    )


def _workflow_variant(workflow: Workflow) -> FitVariant:
    """Return the user's own settings for the fit of the tachocline, labelled "as set".

    They are the layer's shape, the size of the systematic error, and the background: how rough the rest of
    the rotation may be.
    """
    settings = {}
    for setting in workflow.methods[METHOD].settings:
        settings[setting.name] = listed(getattr(workflow.inversion, setting.name))[0]
    return FitVariant("as set", systematic=workflow.noise.systematic, **settings)
