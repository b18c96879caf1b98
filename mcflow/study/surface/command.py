"""`mcflow invert --workflow surface`: from files of a-coefficients to the shear, with calibrated errors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from mcflow.common.variables import STATUS, Variable
from mcflow.engine.block import Plan
from mcflow.engine.progress import Work
from mcflow.inversion.methods.interface import Method2D
from mcflow.inversion.surface.allowed_suns import LEAST_COMPONENTS
from mcflow.inversion.surface.shear import PROFILE_RADII, SHELL_EDGES, SHELLS
from mcflow.inversion.tachocline.systematic import systematic_patterns
from mcflow.inversion.two_d.coefficient_set import typical_errors, weighted_mean
from mcflow.store.blueprint import Blueprint
from mcflow.store.layout import Axis, Layout
from mcflow.store.names import BAND, CONSTANCY
from mcflow.study.command import Command
from mcflow.study.descriptions import describe
from mcflow.study.frames import coordinate, count_left_out_modes, epoch_coordinates, method_axes
from mcflow.study.inputs.coefficients import Inputs2D, load_coefficients
from mcflow.study.inputs.data_sets import ShareReading
from mcflow.study.inputs.loading import DataSource
from mcflow.study.inputs.records import SOLAR_UNITS, Inputs
from mcflow.study.memory import Memory
from mcflow.study.moments import MOMENT_VARIABLES, MapMoments
from mcflow.study.provenance import differences, provenance
from mcflow.study.surface import variables
from mcflow.study.surface.choices import default_weight, list_choices
from mcflow.study.surface.fits import SurfaceFitPlan
from mcflow.study.surface.inputs import METHOD, map_grid, read_inputs
from mcflow.study.surface.problem import SurfaceSetup
from mcflow.study.surface.results import assemble_results, counts_to_settle, list_cautions
from mcflow.study.surface.simulations import BandPlan, UnchangingSunPlan, fitted_epochs
from mcflow.study.tachocline.epochs import frequency_shifts
from mcflow.workflow.loading import with_defaults
from mcflow.workflow.schema import Workflow, listed

#: A block of simulations has about so many maps. That is a second of work, so one file uses several workers.
MAPS_IN_BLOCK = 128


class Surface(Command):
    """The command that inverts each epoch for a map that resolves the outer 7%, and measures its shear."""

    defaults = {  # noqa: RUF012
        "grid.points": 75,
        "inversion.delta": 2000.0,
        "inversion.derivative": 2,
        "inversion.latitude_strategy": "0.4",
        "inversion.method": METHOD,
        "observations.coefficients": 9,
        "observations.latitude": [0.0, 15.0, 30.0, 45.0, 60.0],
    }
    preload = "mcflow.study.surface.simulations"
    fitting = Work("mapping the rotation under the surface", "epoch")

    def __init__(
        self, workflow: Workflow, data: DataSource, calibrate: bool, skip_bad: bool, share: ShareReading
    ) -> None:
        """Read and check the files of a-coefficients in ``data``, and plan their maps and simulations.

        ``skip_bad`` goes on without the files that fail a check, and ``share`` lets workers help to read.
        ``calibrate`` is not used here.
        """
        penalty = listed(workflow.inversion.penalty)[0]  # type: ignore[attr-defined]
        self.workflow = with_defaults(workflow, {"inversion.lambda_strategy": default_weight(penalty)})
        self.inputs = read_inputs(self.workflow, data, skip_bad, share)
        self.coefficients = load_coefficients(self.workflow, self.inputs)
        self.plan = _plan_fits(self.workflow, self.inputs, self.coefficients)
        self.frame = _make_frame(self.workflow, self.inputs, self.plan)
        self.moments = MapMoments(self.workflow, self.inputs, self.coefficients, self.frame)

        self.term_count = max(data.sigma.shape[1] for data in self.plan.sets)
        fits_layout = replace(self._layout(variables.FITTED), realizations=None, block_size=1)
        self.fits = (self._blueprint(fits_layout), self.plan)
        self.layouts = list(self._simulation_layouts().values())
        self.is_small = len(self.plan.sets) == 1

        simulated_terms = max(self.term_count, LEAST_COMPONENTS)
        self.memory = Memory(self.plan.setup.method.memory(self.frame.sizes["radius"], simulated_terms))

    def simulations(self, fits: xr.Dataset, store: Path) -> dict[str, tuple[Blueprint, Plan]]:
        """Prepare the simulations that give the errors of the ``fits``, by their folders in the store.

        Each comes as a description of its arrays, and the object with which workers compute them.
        """
        seed = self.workflow.seed
        setup = self.plan.setup
        epochs = fitted_epochs(fits, setup, self.plan.sets)
        mean_data = weighted_mean(self.plan.sets, self.frame.sizes["mode"])
        plans: dict[str, Plan] = {
            BAND: BandPlan(seed, setup, epochs, self.frame.map_latitude.values),
            CONSTANCY: UnchangingSunPlan(seed, setup, epochs, mean_data),
        }
        layouts = self._simulation_layouts()
        return {folder: (self._blueprint(layout), plans[folder]) for folder, layout in layouts.items()}

    def results(self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
        """Assemble the Dataset that the user sees from the ``fits`` of the observed epochs.

        ``cubes`` are the finished simulations by folder, or empty. With them come the errors and p-values.
        Any reasons for doubt are in the attribute ``cautions``.
        """
        results = assemble_results(self.frame, fits, cubes)
        results = self.moments.added_to(results, band=None)
        results = describe(results, self.workflow, SOLAR_UNITS, (*variables.DECLARED, *MOMENT_VARIABLES))
        return results.assign_attrs(cautions="\n".join(list_cautions(results)))

    def next_counts(
        self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset], precision: float
    ) -> dict[str, int]:
        """Return the total of realizations that each set of simulations should reach next, by folder.

        ``fits`` are those of the observed epochs, and ``cubes`` their simulations so far. The error bar on
        the shear layer's depth needs a Monte-Carlo error within ``precision``, in R☉. More are wanted too if
        another seed could reverse a test for a change between epochs.
        """
        counts = {folder: cube.sizes["realization"] for folder, cube in cubes.items()}
        return counts_to_settle(assemble_results(self.frame, fits, cubes), counts, precision)

    def _simulation_layouts(self) -> dict[str, Layout]:
        """The dimensions and variables of each set of simulations, by its folder in the store.

        One set gives the errors. With several epochs, another tests for a change between them.
        """
        layouts = {BAND: self._layout(variables.MISSES)}
        if len(self.plan.sets) > 1:
            layouts[CONSTANCY] = self._layout(variables.OF_UNCHANGING_SUN)
        return layouts

    def _layout(self, stored: Sequence[Variable]) -> Layout:
        """Describe the dimensions of the arrays that will hold the ``stored`` variables and the status.

        They run over the epochs, along "data_set", and over the Monte-Carlo realizations.
        """
        data_sets = Axis("data_set", [epoch.label for epoch in self.inputs.epochs])
        sizes = {str(dim): size for dim, size in self.frame.sizes.items()} | {"term": self.term_count}

        # The many epochs of a series are enough to share out, so each is one block if it fits.
        block_size = MAPS_IN_BLOCK if len(data_sets.labels) == 1 else None
        return Layout((data_sets,), self.workflow.realizations, (*stored, STATUS), sizes, block_size)

    def _blueprint(self, layout: Layout) -> Blueprint:
        """Return all that is needed to create or resume the arrays of some fits or simulations on disk.

        ``layout`` has their dimensions and variables. This adds the coordinates, units and attributes.
        """
        coordinates = {"data_set": np.array(layout.labels["data_set"], object)}
        if layout.realizations is not None:
            coordinates["realization"] = np.arange(layout.realizations)

        frame = describe(xr.Dataset(coords=coordinates), self.workflow, SOLAR_UNITS, variables.DECLARED)
        frame.attrs = self.frame.attrs | {"kind": "fits" if layout.realizations is None else "cube"}
        return Blueprint(layout, frame, SOLAR_UNITS, partial(differences, new=frame.attrs))


def _plan_fits(workflow: Workflow, inputs: Inputs, coefficients: Inputs2D) -> SurfaceFitPlan:
    """Gather all that workers need to measure the shear: data, kernels and variants of the analysis.

    ``inputs`` has the modes that were read, and ``coefficients`` their kernels and each epoch's a₁, a₃, ….
    """
    modes = inputs.modes
    assert modes is not None
    method = workflow.methods[METHOD]
    assert issubclass(method, Method2D)
    settings = {
        setting.name: listed(getattr(workflow.inversion, setting.name))[0] for setting in method.settings
    }

    # Each epoch's coefficients, with their errors scaled as the workflow says.
    (scale,) = listed(workflow.noise.scale)
    count = workflow.observations.fitted
    sets = [replace(data, sigma=data.sigma * scale).first(count) for data in coefficients.sets]

    systematic = workflow.noise.systematic
    typical_sigma = typical_errors(sets, len(modes.l))
    patterns = systematic * systematic_patterns(modes.l, modes.frequency, weights=1 / typical_sigma[:, 0])

    response = coefficients.kernels.on_grid(map_grid(workflow, inputs))
    setup = SurfaceSetup(method, settings, response, patterns, listed(workflow.observations.latitude))
    return SurfaceFitPlan(setup, sets, list_choices(settings["penalty"], systematic, modes))


def _make_frame(workflow: Workflow, inputs: Inputs, plan: SurfaceFitPlan) -> xr.Dataset:
    """Build the Dataset of all that is stored of the shear before any map is made.

    It has the coordinates, the provenance, and facts of the ``inputs`` such as the modes left out. ``plan``
    supplies the grid, the latitudes, the data and the variants of the analysis.
    """
    assert inputs.modes is not None
    map_axes = method_axes(workflow, inputs, variables.MEASURED)
    coordinates = {
        "shell": SHELLS,
        "shell_bottom": ("shell", SHELL_EDGES[:-1]),
        "shell_top": ("shell", SHELL_EDGES[1:]),
        "latitude": np.array(plan.setup.latitudes, float),
        "shear_radius": PROFILE_RADII,
        "radius": plan.setup.response.radius,
        "choice": coordinate("choice", [choice.label for choice in plan.choices]),
        "choice_kind": ("choice", coordinate("choice", [choice.kind for choice in plan.choices])),
        **{axis.name: labels for axis, labels in map_axes.items()},
        **{name: ("mode", values) for name, values in inputs.modes._asdict().items()},
        **epoch_coordinates(inputs),
    }
    frame = xr.Dataset(coords=coordinates)

    # What each epoch used and lost.
    is_series = len(inputs.epochs) > 1
    epoch_axis = Axis("epoch", [epoch.label for epoch in inputs.epochs], is_dimension=is_series)
    frame = frame.merge(count_left_out_modes(Layout((epoch_axis,), None), inputs))
    counts = {"modes_used": [int(data.sigma.any(axis=1).sum()) for data in plan.sets]}
    if workflow.observations.clip is not None:
        counts["values_clipped"] = [data.clipped for data in plan.sets]
    for name, values in counts.items():
        frame[name] = ("epoch", values) if is_series else values[0]

    if is_series:
        frame["frequency_shift"] = ("epoch", frequency_shifts(inputs.epochs, inputs.modes))
    frame.attrs = provenance("surface", workflow, inputs.origin)
    return describe(frame, workflow, SOLAR_UNITS, variables.DECLARED)
