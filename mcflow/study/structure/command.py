"""`mcflow structure`: from files of frequencies to the sound speed, its peak and the mixing, with errors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import xarray as xr

from mcflow.analysis.settling import DEFAULT_PRECISION, unreached_precision
from mcflow.analysis.structure.calibration import structure_errors
from mcflow.analysis.structure.settling import limit_mc_errors, next_structure_counts
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import PathOrMemory
from mcflow.common.variables import STATUS, Units, Variable
from mcflow.engine.block import Plan
from mcflow.store.blueprint import Blueprint
from mcflow.store.layout import Axis, Layout
from mcflow.store.migration import Attributes
from mcflow.store.names import BAND, CALIBRATION, MIXING
from mcflow.study.axes import truth_axes
from mcflow.study.command import Command
from mcflow.study.descriptions import describe
from mcflow.study.frames import coordinate
from mcflow.study.inputs.data_sets import ShareReading
from mcflow.study.inputs.linear import LinearProblem
from mcflow.study.inputs.loading import DataSource
from mcflow.study.inputs.settings import refuse_lists
from mcflow.study.memory import Memory
from mcflow.study.provenance import differences, provenance
from mcflow.study.structure import variables
from mcflow.study.structure.cautions import cautions
from mcflow.study.structure.composition import composition_differences, lacks_mixing
from mcflow.study.structure.first_version import FIT_VERSION, first_reference, is_first_version
from mcflow.study.structure.fits import StructureFitPlan, all_choices
from mcflow.study.structure.inputs import StructureInputs, read_inputs
from mcflow.study.structure.own_profiles import own_profiles
from mcflow.study.structure.problem import ReferenceModel, StructureChoice
from mcflow.study.structure.simulations import FittedFrequencies, StructureSimulationPlan
from mcflow.sun.mixing import DEPTHS
from mcflow.sun.models.model import turning_points
from mcflow.workflow.schema import Workflow, listed

UNITS = Units("1e-4", "R_sun")
#: The true widths of the peak that are simulated by default, in R☉.
SIMULATED_WIDTHS = [0.005, 0.015, 0.025, 0.035, 0.045, 0.06, 0.08, 0.11, 0.15]
#: The true depths of mixing that are simulated: the trial depths 0, 0.01, 0.02, 0.04, 0.06, 0.08 and 0.12.
SIMULATED_DEPTHS = DEPTHS[[0, 3, 5, 9, 13, 17, 21]].tolist()
#: A worker holds the kernels about so many times, and so many bytes for the trials of the mixing.
KERNEL_COPIES = 4
TRIAL_BYTES = 80_000_000


class StructureCommand(Command):
    """The steps of `mcflow structure`. Each file of frequencies is an epoch, and is fitted by itself."""

    defaults = {  # noqa: RUF012
        "grid.points": 160,
        "inversion.derivative": 2,
        "inversion.penalty": "tikhonov",
        "observations.clip": 5.0,
        "observations.l_min": 0,
    }
    preload = "mcflow.study.structure.simulations"
    default_precision = DEFAULT_PRECISION
    #: The files' simulations grow together, so in a long series the noisiest would set the cost of all.
    most_files_to_settle = 5

    def __init__(
        self, workflow: Workflow, data: DataSource, calibrate: bool, skip_bad: bool, share: ShareReading
    ) -> None:
        """Check the settings, read the files of frequencies in ``data``, and plan fits and simulations.

        ``skip_bad`` goes on without the files that fail a check. ``calibrate`` and ``share`` belong to the
        interface of all commands, and are not used here.
        """
        _check_settings(workflow)
        inputs = read_inputs(workflow, _files_to_read(workflow, data), skip_bad)
        self.workflow = workflow
        self.inputs = inputs
        self.reference = ReferenceModel.of(workflow, inputs)

        (noise_scale,) = listed(workflow.noise.scale)
        data_sets = [replace(each, sigma=each.sigma * noise_scale) for each in inputs.data_sets]
        choices = all_choices(StructureChoice.as_set(workflow), inputs)
        self.plan = StructureFitPlan(self.reference, data_sets, choices, workflow.observations.clip or np.inf)

        self.frame = _frame(workflow, inputs, self.plan)
        self.fits = (self._blueprint(self._fits_layout()), self.plan)
        self.layouts = list(self._simulation_layouts(self.reference).values())

        kernel_bytes = 2 * inputs.kernels.density.nbytes  # the sound speed's are as large
        trial_bytes = TRIAL_BYTES if self.reference.has_solar_base else 0
        self.memory = Memory(KERNEL_COPIES * kernel_bytes + trial_bytes)

    def simulations(self, fits: xr.Dataset, store: Path) -> dict[str, tuple[Blueprint, Plan]]:
        """Prepare the simulations that give the errors of the ``fits``, by their folders in the store.

        Each comes as a description of its arrays, and the object with which workers compute them.
        """
        reference = self._reference_of(fits)
        fitted = [
            FittedFrequencies.of(fits, index, data.sigma) for index, data in enumerate(self.plan.data_sets)
        ]
        plan = StructureSimulationPlan(self.workflow.seed, reference, self.plan.choices[0], fitted)
        layouts = self._simulation_layouts(reference)
        return {folder: (self._blueprint(layout), plan) for folder, layout in layouts.items()}

    def next_counts(
        self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset], precision: float
    ) -> dict[str, int]:
        """Return the total of realizations that each set of simulations should reach next, by folder.

        ``fits`` are those of the observed frequencies, and ``cubes`` their simulations so far. Every file's
        limits on the width of the sound speed's peak, and on the depth of mixing, need a Monte-Carlo error
        within ``precision``, in R☉. More are wanted too if another seed could give or remove a limit.
        """
        return next_structure_counts(self._answers(fits), self.frame.choice_kind.values, cubes, precision)

    def results(self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
        """Assemble what the user sees from the ``fits`` of the observed frequencies.

        ``cubes`` are the finished simulations by folder, or empty. With them come the errors and intervals.
        """
        results = self._answers(fits)
        if cubes:
            errors = structure_errors(results, self.frame.choice_kind.values, cubes)
            results = results.merge(errors.drop_attrs())
        results = results.assign(own_profiles(results, self.reference, self.plan.choices))

        # Several data sets are epochs, and a single one needs no dimension.
        results = results.drop_vars("data_set")
        results = (
            results.rename(data_set="epoch") if "epoch" in self.frame.dims else results.squeeze("data_set")
        )

        results = describe(self.frame.merge(results), self.workflow, UNITS, variables.DECLARED)
        messages = cautions(results, self.reference, is_first_version(fits))
        if cubes:
            messages += unreached_precision(limit_mc_errors(results), self.workflow.precision, "the limits")
        return results.assign_attrs(self.frame.attrs, cautions="\n".join(messages))

    def _answers(self, fits: xr.Dataset) -> xr.Dataset:
        """Return the stored structure ``fits``, with the main analysis's results as separate variables.

        Each is the first row of NAME_by_choice, which has every variant of the analysis. The profiles are
        named NAME, and the parameters of the sound speed's peak and of the mixing NAME_fit. Variables that
        only the simulations need are dropped. The files stay along "data_set".
        """
        results = fits.drop_vars([each.name for each in variables.FOR_SIMULATIONS]).drop_encoding()
        results = results.assign_coords(trial_depth=self.frame.trial_depth)
        if self.reference.can_fit_mixing and self._reference_of(fits).borrows_settling:
            results = results.assign({name: results[name].where(False) for name in variables.OF_DEPTH_ALONE})

        # The answers are those of the first choice, which is the workflow's.
        answers = [*variables.PROFILES, *variables.PEAK]
        if self.reference.can_fit_mixing:
            answers += variables.MIXING
        for answer in answers:
            name = answer.name if answer in variables.PROFILES else f"{answer.name}_fit"
            results[name] = results[f"{answer.name}_by_choice"].isel(choice=0).drop_attrs()
        return results

    def differences(self, store: Path, stored: Attributes) -> list[str]:
        """List, as messages, the settings and inputs that differ from those of an existing ``store``.

        ``stored`` are its attributes. A change in the solar model's chemical composition is found even in an
        old store that does not record it.
        """
        recorded = super().differences(store, stored)
        return recorded or composition_differences(
            store, stored, self.frame.attrs, self.plan, self._reference_of
        )

    def was_fitted_otherwise(self, store: Path, stored: Attributes) -> bool:
        """Whether an earlier release made the fits in ``store``, in a way that cannot be added to.

        That is so if its attributes ``stored`` show an older format, or if it lacks the fit of the mixing
        under the convection zone, and that can now be made.
        """
        is_mixing_new = self.reference.can_fit_mixing and lacks_mixing(store)
        return is_mixing_new or super().was_fitted_otherwise(store, stored)

    def _reference_of(self, fits: xr.Dataset) -> ReferenceModel:
        """Return the solar model and kernels as they were when the stored ``fits`` were made.

        An early release computed the kernels differently, and simulations must match the fits whose errors
        they give.
        """
        return self._first_reference if is_first_version(fits) else self.reference

    @cached_property
    def _first_reference(self) -> ReferenceModel:
        """The solar model and kernels as an early release made them, for resuming that release's results.

        Its kernels left out the atmosphere's inertia. Rebuilding them is slow, since every mode is solved
        again.
        """
        return first_reference(self.workflow, self.inputs)

    def _fits_layout(self) -> Layout:
        """Describe the dimensions and variables of the stored structure inversions of the observed data.

        They run along "data_set", with one file of frequencies to each worker's task.
        """
        of_mixing = variables.FITTED_MIXING if self.reference.can_fit_mixing else ()
        stored = (*variables.FITTED, *of_mixing, *variables.FOR_SIMULATIONS)
        return replace(self._layout(stored), realizations=None, block_size=1)

    def _simulation_layouts(self, reference: ReferenceModel) -> dict[str, Layout]:
        """List the dimensions and variables of each set of simulations, by its folder in the store.

        One set gives the errors of the inverted profiles, and one simulates the sound speed's peak at several
        true widths. If the solar model ``reference`` allows, a third simulates several depths of mixing under
        the convection zone.
        """
        band = list(variables.PROFILE_ERRORS)
        if reference.has_solar_base:
            band += variables.KINKED_PEAK_ERRORS
        if reference.can_fit_mixing:
            band.append(variables.BASE_ERROR)
        widths = truth_axes({"width": self.workflow.calibration.widths or SIMULATED_WIDTHS})

        layouts = {
            BAND: self._layout(band),
            CALIBRATION: self._layout(variables.GAUSSIAN_PEAK_FITS, *widths),
        }
        if reference.can_fit_mixing and not reference.borrows_settling:
            depths = Axis("mixing_depth", SIMULATED_DEPTHS)
            layouts[MIXING] = self._layout([variables.DEPTH_STATISTIC], depths)
        return layouts

    def _layout(self, stored: Sequence[Variable], *truths: Axis) -> Layout:
        """Describe the dimensions of the arrays that will hold the ``stored`` variables and the status.

        They run over the files of frequencies, any ``truths``, and the Monte-Carlo realizations. Each of
        ``truths`` has the simulated values of a true parameter, such as the width of the sound speed's peak.
        """
        data_sets = Axis("data_set", [data.label for data in self.plan.data_sets])
        sizes = {str(dim): size for dim, size in self.frame.sizes.items()}
        sizes["function"] = len(variables.FUNCTIONS)
        return Layout((data_sets, *truths), self.workflow.realizations, (*stored, STATUS), sizes, None)

    def _blueprint(self, layout: Layout) -> Blueprint:
        """Return all that is needed to create or resume the arrays of some fits or simulations on disk.

        ``layout`` has their dimensions and variables. This adds the coordinates, units and attributes.
        """
        data_sets, *truths = layout.axes
        coords = {"data_set": np.array(data_sets.labels, object)}
        coords |= {axis.name: np.array(axis.labels, float) for axis in truths}

        if layout.realizations is None:
            attributes = {"kind": "fits", "fit_version": FIT_VERSION}
        else:
            attributes = {"kind": "cube"}
            coords["realization"] = np.arange(layout.realizations)

        frame = describe(xr.Dataset(coords=coords), self.workflow, UNITS, variables.DECLARED)
        frame.attrs = self.frame.attrs | attributes
        return Blueprint(layout, frame, UNITS, partial(differences, new=frame.attrs))


def _check_settings(workflow: Workflow) -> None:
    """Refuse a method for two dimensions, and a list of values for any setting."""
    if workflow.has_2d_method:
        raise McflowError("inversion.method: the structure has one dimension, and this method is for two")
    refuse_lists(workflow, "structure")


def _files_to_read(workflow: Workflow, data: DataSource) -> list[PathOrMemory]:
    """The files of frequencies: those that the user gave as ``data``, or else the workflow's."""
    if not data and workflow.observations.file:
        return [workflow.observations.file]
    if not data or isinstance(data, LinearProblem):
        raise McflowError("there are no frequencies to invert: name a data file")
    return data


def _frame(workflow: Workflow, inputs: StructureInputs, plan: StructureFitPlan) -> xr.Dataset:
    """Build the Dataset of all that a structure inversion stores before any fit is made.

    It has the observed less the model's frequencies, their errors, the counts of modes left out, the
    coordinates and the attributes. ``plan`` supplies the grid and the variants of the analysis.
    """
    kernels = inputs.kernels
    data_sets = inputs.data_sets
    observed = kernels.frequency * np.exp([data.difference for data in data_sets])
    reasons = list(dict.fromkeys(reason for data in data_sets for reason in data.left_out))
    left_out = [[data.left_out.get(reason, 0) for reason in reasons] for data in data_sets]

    frame = xr.Dataset(
        {
            "convection_base": plan.reference.base,
            "inertia": ("mode", kernels.inertia),
            "frequency_difference": (("epoch", "mode"), observed - kernels.frequency),
            "frequency_error": (("epoch", "mode"), observed * [data.sigma for data in data_sets]),
            "modes_left_out": (("epoch", "reason"), np.array(left_out, int)),
        },
        coords={
            "radius": plan.reference.grid.radius,
            "x": kernels.x,
            "layer_radius": variables.LAYER_RADII,
            "trial_depth": DEPTHS,
            "choice": coordinate("choice", [choice.label for choice in plan.choices]),
            "choice_kind": ("choice", coordinate("choice", [choice.kind for choice in plan.choices])),
            "reason": coordinate("reason", reasons),
            "epoch": coordinate("epoch", [data.label for data in data_sets]),
            "file": ("epoch", coordinate("file", [data.file.path.name for data in data_sets])),
            "l": ("mode", kernels.l),
            "n": ("mode", kernels.n),
            "frequency": ("mode", kernels.frequency),
            "turning_point": ("mode", turning_points(inputs.model, kernels.l, kernels.frequency)),
        },
    )
    if not reasons:
        frame = frame.drop_dims("reason")
    if len(data_sets) == 1:
        frame = frame.isel(epoch=0, drop=True)
    frame.attrs = provenance("structure", workflow, inputs.origin)
    return describe(frame, workflow, UNITS, variables.DECLARED)
