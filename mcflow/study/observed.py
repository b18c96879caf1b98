"""The one sequence of steps for observed data, which every `Command` goes through.

1. Read and check the inputs, and check the memory.
2. Lock the store. Refuse it if it holds another study, or if the disk has no room.
3. Fit the observed data, and publish the results without errors.
4. Simulate the fits until the answer is settled, and publish the results with their calibrated errors.

A request that is repeated skips whatever the store already has.
"""

import json
import logging
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from mcflow.analysis.significance import too_few_realizations
from mcflow.common.errors import McflowWarning
from mcflow.common.zarr_files import Folder
from mcflow.engine.block import Plan, compute_arrays
from mcflow.engine.resources import return_freed_memory
from mcflow.store.atomic import claim, save
from mcflow.store.blueprint import Blueprint
from mcflow.store.copies import check_results
from mcflow.store.cube import check_room, prepare_cube
from mcflow.store.existing import existing_attributes, refuse_different_study
from mcflow.store.layout import Layout
from mcflow.store.migration import Attributes
from mcflow.store.names import REACHED
from mcflow.store.opening import (
    bulky_variables,
    explaining_damage,
    inner_cube_names,
    is_unfinished,
    load_small_variables,
    open,
)
from mcflow.study.calibrating import run_simulations
from mcflow.study.command import Command
from mcflow.study.execution import Execution
from mcflow.study.former_defaults import keep_guessed_g, lacks_seismic, name_without_seismic
from mcflow.study.inputs.loading import DataArgument, as_data_source
from mcflow.study.memory import check_memory
from mcflow.study.provenance import default_store_name, differences
from mcflow.study.unused_keys import name_unused_keys
from mcflow.workflow.loading import with_defaults
from mcflow.workflow.schema import Workflow

log = logging.getLogger("mcflow")


@dataclass(frozen=True)
class Request:
    """A command for observed data, with the user's arguments."""

    command: type[Command]
    workflow: Workflow
    data: DataArgument
    calibrate: bool
    skip_bad: bool

    def complete(self, execution: Execution) -> xr.Dataset:
        """Fit the observed data, simulate their errors if that was asked for, and return the results.

        Results that are already on disk are not computed again, and anything doubtful is warned of.
        ``execution`` has the workers and the results' path.
        """
        study = self._read_inputs(execution)

        # Uncalibrated results that are not kept need no store, unless workers compute them. A cluster's
        # workers cannot reach a temporary store.
        fits_on_driver = study.is_small or execution.placement.cluster
        if execution.is_temporary and fits_on_driver and not self.calibrate:
            results = study.results(compute_here(*study.fits), {})
        else:
            store = execution.store(default_store_name(study.frame.attrs))
            with claim(store):
                StoreFiller(study, store, execution, self.calibrate).fill()
                results = execution.result()

        study.warn(results)
        if self.calibrate:
            for caution in too_few_realizations(results):
                warnings.warn(caution, McflowWarning, stacklevel=4)  # at the user's call of the command
        return results

    def check(self, execution: Execution) -> Path:
        """Check the inputs, the memory and the store as a real run would, but compute and write nothing.

        Raises the same errors. Returns the path at which the results would be stored.
        """
        study = self._read_inputs(execution)
        store = execution.store(default_store_name(study.frame.attrs))
        StoreFiller(study, store, execution, self.calibrate).check_store()
        return store

    def _read_inputs(self, execution: Execution) -> Command:
        """Read and check the data, and return the command, such as `Invert`, set up to fit them.

        It is refused if it would not fit in memory. Workers that are sure to be needed may start meanwhile.
        """
        study = self._make_study(execution)
        check_memory(
            study.memory,
            execution,
            *_layouts_to_fill(study, self.calibrate),
            on_driver=study.is_small,
            on_workers=_needs_workers(study, self.calibrate),
        )
        return study

    def _make_study(self, execution: Execution) -> Command:
        """Read the observed data, and return the command, such as `Invert`, set up to fit them.

        The command's defaults fill the settings that the user has left out. One exception is
        ``model.seismic``, which corrects the solar model to the observed frequencies: it stays off if the
        user supplies kernels, or if ``execution`` would resume results that were begun without it.
        """
        defaults = self.command.defaults
        without_seismic = {key: value for key, value in defaults.items() if key != "model.seismic"}
        model = self.workflow.model
        if defaults == without_seismic or "seismic" in model.model_fields_set or model.kernels:
            return self._with_defaults(without_seismic, execution)

        store = execution.existing_store()
        if not lacks_seismic(store):
            study = self._with_defaults(defaults, execution)

            # A default name is known only now, and the key changes it.
            if execution.existing_store(default_store_name(study.frame.attrs)):
                return study
            store = execution.existing_store(name_without_seismic(study.frame.attrs))
            if not lacks_seismic(store, unless_declined=True):
                return study

        log.info("%s keeps model.seismic = false, with which it was begun", store)
        return self._with_defaults(without_seismic, execution)

    def _with_defaults(self, defaults: Mapping[str, Any], execution: Execution) -> Command:
        """Read the observed data, and return the command, such as `Invert`, set up with ``defaults``.

        They map keys such as "grid.points" to values, and apply where the user has set none. Settings that
        have no effect are warned of. ``execution`` supplies the workers, which may start meanwhile.
        """
        workflow = with_defaults(self.workflow, defaults)
        data = as_data_source(self.data)
        is_long_series = isinstance(data, list) and len(data) > self.command.most_files_to_settle
        if not workflow.model_fields_set & {"realizations", "precision"} and not is_long_series:
            workflow = workflow.model_copy(update={"precision": self.command.default_precision})
        if execution.given_store is not None:
            workflow = keep_guessed_g(workflow, execution.given_store, execution.overwrite)

        # Workers that are sure to be needed start while the inputs are read.
        is_series = isinstance(data, list) and len(data) > 1 and not workflow.observations.average
        if self.calibrate or is_series:
            execution.expect_workers(self.command.preload, *workflow.preload)

        # One thread, so that the factors do not depend in their last digits on the cores of the machine.
        with threadpool_limits(1):
            study = self.command(workflow, data, self.calibrate, self.skip_bad, execution.share_reading)
        name_unused_keys(workflow, study.frame.attrs, data is not None, self.calibrate)
        return study


class StoreFiller:
    """Brings the store of one command for observed data up to date. Whoever calls `fill` holds its lock."""

    def __init__(self, study: Command, store: Path, execution: Execution, calibrate: bool) -> None:
        """Prepare to write the results of ``study``, a command for observed data, to the path ``store``.

        ``execution`` supplies the workers. With ``calibrate``, simulations for the errors will follow the
        fits.
        """
        if not execution.overwrite:
            study.continue_store(store)
        self.study = study
        self.store = store
        self.execution = execution
        self.calibrate = calibrate
        self.fits_blueprint, _ = study.fits
        #: Whether the fits lie at the top of the store, among the results, and not in a folder of their own.
        self.fits_are_on_top = not study.folder

    def fill(self) -> None:
        """Fit the observed data and then run their simulations, skipping whatever the store already has.

        The results at the top of the store are written after each of those two steps.
        """
        stored = self.check_store()
        if stored is not None and self.study.was_fitted_otherwise(self.store, stored):
            if self._old_results_suffice(stored):
                log.warning(
                    "%s: an earlier release made these results; --overwrite fits the data anew", self.store
                )
                return
            self._prepare_to_refit()
            stored = None

        if _needs_workers(self.study, self.calibrate):
            self.execution.start_workers_if_overwriting()

        is_published = stored is not None and not is_unfinished(stored)
        if is_published and self.fits_are_on_top:
            fits = self._open_fits()
        else:
            fits = self._fit(is_new=stored is None)
        if not is_published:
            fits = self._publish_fits(fits)

        if self.calibrate:
            self._publish(fits, run_simulations(self.study, fits, self.store, self.execution))

    def check_store(self) -> Attributes | None:
        """Refuse a store that holds another study or was altered, and a disk without room.

        Returns the attributes of the store that will be resumed, or None if a new one will be made.
        """
        stored = existing_attributes(self.store, self.study.frame.attrs["kind"], self.execution.overwrite)
        if stored is not None:
            refuse_different_study(self.store, self.study.differences(self.store, stored))
            with explaining_damage(self.store):
                # Another program that copied the store may have cut or reordered it.
                if Folder(self.store).is_copy and not is_unfinished(stored):
                    fits_layout = self.fits_blueprint.layout if self.fits_are_on_top else None
                    check_results(self.store, self.study.frame, fits_layout)
        check_room(self.store, *_layouts_to_fill(self.study, self.calibrate))
        return stored

    def _old_results_suffice(self, stored: Attributes) -> bool:
        """Whether the results that an earlier release wrote already answer this request in full.

        They must be finished, have the same settings and inputs, and have simulated errors if those are asked
        for. ``stored`` are their attributes.
        """
        if is_unfinished(stored):
            return False
        if self.calibrate and "level" not in open(self.store).coords:  # only calibrated results have levels
            return False
        free = () if "precision" in self.study.workflow.chosen_keys else ("precision",)
        return not differences(self.store, stored, self.study.frame.attrs, free)

    def _prepare_to_refit(self) -> None:
        """Warn that an earlier release's results will be replaced, and start the workers.

        If they cannot start, the error then comes before the old results are lost.
        """
        log.warning("%s: an earlier release fitted these data otherwise, so they are fitted anew", self.store)
        self.execution.pool()

    def _fit(self, is_new: bool) -> xr.Dataset:
        """Fit the observed data and return the fits: in this process if they are few, else on workers.

        Workers write to the store, and compute only what it lacks. With ``is_new``, any store there is
        replaced.
        """
        if self.study.is_small:
            return compute_here(*self.study.fits)

        if is_new and not self.fits_are_on_top:
            save(self.study.frame.assign_attrs(unfinished=1), self.store)
        cube = prepare_cube(self.store / self.study.folder, self.fits_blueprint, is_new)
        self.execution.complete((cube, self.study.fits[1]), work=self.study.fitting)

        # A long series leaves hundreds of megabytes free, which the results could not otherwise use.
        self.study.forget_data()
        return_freed_memory()
        return self._open_fits()

    def _open_fits(self) -> xr.Dataset:
        """Open the stored fits. Most commands have all but the bulky variables loaded into memory."""
        fits = open(self.store / self.study.folder)
        return load_small_variables(fits) if self.study.loads_fits else fits

    def _publish_fits(self, fits: xr.Dataset) -> xr.Dataset:
        """Write the results of the ``fits`` to the observed data, before their errors are simulated.

        Returns the same fits, for the simulations to use. They are opened again if the writing replaced the
        files that they were read from.
        """
        self._publish(fits, {})

        # Fits that were read lazily from the top of the store have just been replaced there.
        if self.calibrate and self.fits_are_on_top and not self.study.is_small:
            return self._open_fits()
        return fits

    def _publish(self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]) -> None:
        """Write the user's results to the store, from the ``fits`` and any simulations, ``cubes``.

        The stored fits and simulations are kept.
        """
        results = self.study.results(fits, cubes)
        carried_over = self._fits_to_carry_over(fits, results)
        folders = list(carried_over)

        if cubes:
            counts = {folder: cube.sizes["realization"] for folder, cube in cubes.items()}
            results.attrs[REACHED] = json.dumps(counts)
            folders += inner_cube_names(self.store)  # an earlier run may have made some that this one has not
        save(results.drop_vars(carried_over, errors="ignore"), self.store, keeping=dict.fromkeys(folders))

    def _fits_to_carry_over(self, fits: xr.Dataset, results: xr.Dataset) -> list[str]:
        """Name the stored ``fits`` that can be moved, unread, into the store that will hold ``results``.

        That is their whole folder, or else their large variables. It saves reading and writing them again.
        None is named if the fits are only in memory, nor any variable of a store that another program
        rewrote.
        """
        if self.study.is_small:  # the fits are in memory
            return []
        if not self.fits_are_on_top:
            return [self.study.folder]
        if Folder(self.store).is_copy:  # another program wrote the chunks, in a way of its own
            return []

        bulky_names = bulky_variables(fits)
        names = [variable.name for variable in self.fits_blueprint.layout.variables]
        return [name for name in names if name in bulky_names and results[name].shape == fits[name].shape]


def compute_here(blueprint: Blueprint, plan: Plan) -> xr.Dataset:
    """Compute all the results that a ``blueprint`` describes in this process, and return them in memory.

    The blueprint has their dimensions and coordinates, and ``plan`` computes the values. No workers are used,
    and no store is written.
    """
    layout = replace(blueprint.layout, stored_chunks=blueprint.layout.sizes)
    with threadpool_limits(1):
        arrays = compute_arrays(plan, layout, next(layout.blocks()), {})

    variables = {}
    for variable in layout.variables:
        dims = [*layout.dims(variable), *variable.dims]
        variables[variable.name] = (dims, arrays[variable.name], variable.attributes(blueprint.units))
    return blueprint.frame.assign(variables)


def _layouts_to_fill(study: Command, calibrate: bool) -> list[Layout]:
    """List the dimensions and variables of each set of arrays that the command ``study`` will store.

    The first is for its fits to the observed data. With ``calibrate``, those of the simulations that give
    their errors follow.
    """
    fits_blueprint, _ = study.fits
    if calibrate:
        return [fits_blueprint.layout, *study.layouts]
    return [fits_blueprint.layout]


def _needs_workers(study: Command, calibrate: bool) -> bool:
    """Whether a command needs worker processes: to fit many data, or to simulate if ``calibrate``.

    Otherwise the main process fits the data by itself.
    """
    return calibrate or not study.is_small
