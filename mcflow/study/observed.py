"""The one sequence for observed data: read, claim, refuse, check room, fit, publish, calibrate, publish."""

import hashlib
import json
import logging
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import xarray as xr
from threadpoolctl import threadpool_limits

from mcflow.common.errors import Caution
from mcflow.common.zarr_files import Folder
from mcflow.engine.block import Plan, compute_arrays
from mcflow.engine.progress import Work
from mcflow.store.atomic import claim, save
from mcflow.store.copies import check_results
from mcflow.store.cube import Blueprint, check_room, prepare_cube
from mcflow.store.existing import existing, refuse
from mcflow.store.layout import Layout
from mcflow.store.migration import Attributes
from mcflow.store.opening import FITS, bulky, is_unfinished, lightly_loaded, open, reading
from mcflow.study.execution import Execution
from mcflow.study.inputs.data_sets import Share
from mcflow.study.inputs.loading import DataArgument, Given, as_data_source
from mcflow.study.memory import Memory, check_memory
from mcflow.study.provenance import GROWING, differences, naming_identity
from mcflow.workflow.loading import with_defaults
from mcflow.workflow.schema import Workflow

log = logging.getLogger("mcflow")

CALIBRATING = Work("calibrating the errors", "simulation")


class Command(ABC):
    """What a command declares: its inputs, its fits, its simulations and its results."""

    #: Its own defaults for the workflow, by dotted key, and the module that its workers should import.
    defaults: ClassVar[Mapping[str, Any]] = {}
    preload: ClassVar[str]
    #: The folder of its store in which the fits lie. With "" they are the store itself.
    folder: ClassVar[str] = FITS
    #: Stores of an earlier format were fitted otherwise, and cannot be added to.
    first_format: ClassVar[int] = 1
    #: All of its store that needs no fit, with the attributes.
    frame: xr.Dataset
    #: The cube of the observed data's own fits, and the plan that fills it.
    fits: tuple[Blueprint, Plan]
    #: What the user is told while they are made.
    fitting = Work("inverting the observed data")
    #: The shapes of the cubes of `simulations`.
    layouts: list[Layout]
    memory = Memory()
    #: Whether the fits are done sooner than workers would start.
    is_small = False

    @abstractmethod
    def __init__(
        self, workflow: Workflow, data: Given, calibrate: bool, skip_bad: bool, share: Share
    ) -> None:
        """Read and check the inputs. ``share`` spreads the reading over the workers."""

    @abstractmethod
    def simulations(self, fits: xr.Dataset, store: Path) -> Mapping[str, tuple[Blueprint, Plan]]:
        """The cubes that calibrate the fits, by their folders in the store."""

    @abstractmethod
    def results(self, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
        """What stands at the top of the store. There are no ``cubes`` before the calibration."""

    def warn(self, results: xr.Dataset) -> None:
        """Warn of whatever is doubtful in them: each line of their attribute ``cautions``."""
        for caution in results.attrs["cautions"].splitlines():
            warnings.warn(caution, Caution, stacklevel=4)


@dataclass(frozen=True)
class Request:
    """A command, with the user's arguments."""

    command: type[Command]
    workflow: Workflow
    data: DataArgument
    calibrate: bool
    skip_bad: bool

    def complete(self, execution: Execution) -> xr.Dataset:
        """Compute whatever the store lacks, and open it. It has the fits first, and their errors later."""
        study = self._read(execution)
        is_quick = study.is_small or execution.placement.cluster
        if execution.is_temporary and is_quick and not self.calibrate:
            results = study.results(compute_here(*study.fits), {})
        else:
            with claim(store := execution.store(default_name(study.frame.attrs))):
                self._fill(study, store, execution)
                results = execution.result()
        study.warn(results)
        return results

    def check(self, execution: Execution) -> Path:
        """Raise whatever `complete` would before its first block, and write nothing. Returns the store."""
        study = self._read(execution)
        store = execution.store(default_name(study.frame.attrs))
        self._admit(study, store, execution.overwrite)
        return store

    def _read(self, execution: Execution) -> Command:
        workflow, data = with_defaults(self.workflow, self.command.defaults), as_data_source(self.data)
        if self.calibrate or (isinstance(data, list) and len(data) > 1 and not workflow.observations.average):
            execution.expect_workers(self.command.preload, *workflow.preload)
        with threadpool_limits(1):
            study = self.command(workflow, data, self.calibrate, self.skip_bad, execution.share)
        check_memory(
            study.memory,
            execution,
            *self._layouts(study),
            on_driver=study.is_small,
            on_workers=self.calibrate or not study.is_small,
        )
        return study

    def _layouts(self, study: Command) -> list[Layout]:
        return [study.fits[0].layout, *(study.layouts if self.calibrate else [])]

    def _admit(self, study: Command, store: Path, overwrite: bool) -> Attributes | None:
        """The attributes of the store that is taken up again, if any is."""
        if (found := existing(store, study.frame.attrs["kind"], overwrite)) is not None:
            refuse(store, study.fits[0].differences(store, found))
            with reading(store):
                if Folder(store).is_copy and not is_unfinished(found):
                    check_results(store, study.frame, None if study.folder else study.fits[0].layout)
        check_room(store, *self._layouts(study))
        return found

    def _fill(self, study: Command, store: Path, execution: Execution) -> None:
        found, (blueprint, plan) = self._admit(study, store, execution.overwrite), study.fits
        if found is not None and found["format_version"] < study.first_format:
            is_done = not is_unfinished(found) and (not self.calibrate or "level" in open(store).coords)
            if is_done and not differences(store, found, study.frame.attrs, free=()):
                log.warning(
                    "%s: an earlier release made these results; --overwrite fits the data anew", store
                )
                return
            log.warning("%s: an earlier release fitted these data otherwise, so they are fitted anew", store)
            execution.pool()
            found = None
        is_fitted = found is not None and not is_unfinished(found)
        if self.calibrate or not study.is_small:
            execution.before_replacing()
        if is_fitted and not study.folder:
            fits = _stored(store)
        elif study.is_small:
            fits = compute_here(blueprint, plan)
        else:
            if study.folder and found is None:
                save(study.frame.assign_attrs(unfinished=1), store)
            cube = prepare_cube(store / study.folder, blueprint, found is None)
            execution.complete((cube, plan), work=study.fitting)
            fits = _stored(store / study.folder)
        if not is_fitted:
            _publish(study, store, fits, {})
        if self.calibrate:
            fits = fits if is_fitted or study.folder or study.is_small else _stored(store)
            with threadpool_limits(1):
                jobs = study.simulations(fits, store)
            cubes = ((prepare_cube(store / name, each), its) for name, (each, its) in jobs.items())
            execution.complete(*cubes, work=CALIBRATING)
            _publish(study, store, fits, {name: open(store / name) for name in jobs})


def compute_here(blueprint: Blueprint, plan: Plan) -> xr.Dataset:
    """A cube as one block, in this process."""
    layout = replace(blueprint.layout, stored_chunks=blueprint.layout.sizes)
    with threadpool_limits(1):
        arrays = compute_arrays(plan, layout, next(layout.blocks()), {})
    return blueprint.frame.assign(
        {
            v.name: ([*layout.dims(v), *v.dims], arrays[v.name], v.attributes(blueprint.units))
            for v in layout.variables
        }
    )


def _stored(fits: Path) -> xr.Dataset:
    return lightly_loaded(open(fits))


def _publish(study: Command, store: Path, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]) -> None:
    """Stored fits are carried over unread: their whole folder, or else the bulky ones of mcflow's writing."""
    results = study.results(fits, cubes)
    if study.is_small or (not study.folder and Folder(store).is_copy):
        kept = []
    elif study.folder:
        kept = [study.folder]
    else:
        names = (each.name for each in study.fits[0].layout.variables if each.name in bulky(fits))
        kept = [name for name in names if results[name].shape == fits[name].shape]
    save(results.drop_vars(kept, errors="ignore"), store, keeping=[*kept, *cubes])


def default_name(attributes: Attributes) -> str:
    """The first data file and a hash of the settings, so that different requests never share a store."""
    settings = {key: value for key, value in naming_identity(attributes).items() if key not in GROWING}
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
    kind = "" if attributes["kind"] == "inversion" else f"{attributes['kind']}-"
    return f"{json.loads(attributes['inputs'])['observations.file'][0]['name']}-{kind}{digest[:6]}"
