"""`mcflow invert`: from observed data to their inversion and its calibration."""

from pathlib import Path

import xarray as xr
from threadpoolctl import threadpool_limits

from mcflow.analysis.calibration import calibrated
from mcflow.store.atomic import claim, save
from mcflow.store.cube import check_room, prepare_cube
from mcflow.store.existing import existing, refuse
from mcflow.store.opening import BAND, CALIBRATION, IN_1D, IN_2D, is_unfinished, open
from mcflow.study.descriptions import describe
from mcflow.study.execution import Execution
from mcflow.study.inputs.coefficients import load_coefficients, require_latitudes
from mcflow.study.inputs.loading import Data, as_given, load_observed
from mcflow.study.invert import calibration
from mcflow.study.invert.doubts import warn_of_doubts
from mcflow.study.invert.inversion import Inversion, default_name, design_inversion
from mcflow.study.memory import check_memory
from mcflow.workflow.schema import Workflow


def invert_data(
    workflow: Workflow, data: Data, execution: Execution, calibrate: bool, skip_bad: bool
) -> xr.Dataset:
    """Compute whatever the store lacks, and open it. It has the inversion first, and its errors later."""
    given = as_given(data)
    if calibrate or (isinstance(given, list) and len(given) > 1 and not workflow.observations.average):
        execution.expect_workers("mcflow.study.invert.plan", *workflow.preload)
    with threadpool_limits(1):
        inputs = load_observed(workflow, given, skip_bad, share=execution.share)
        kind = IN_2D if calibrate and calibration.can_use_2d(workflow, inputs) else IN_1D
        if workflow.has_2d_method:
            require_latitudes(workflow, inputs)
        in_2d = kind == IN_2D or workflow.has_2d_method
        inversion = design_inversion(workflow, inputs, load_coefficients(workflow, inputs) if in_2d else None)
    layouts = [inversion.blueprint.layout, *(calibration.layouts(inversion) if calibrate else [])]
    check_memory(
        workflow, inputs, execution.local_workers if calibrate or not inversion.is_small else 1, *layouts
    )
    if execution.is_temporary and not calibrate and (inversion.is_small or execution.placement.cluster):
        return _solved_here(inversion)

    blueprint = inversion.blueprint
    store = execution.store(default_name(blueprint.frame.attrs))
    with claim(store):
        if (found := existing(store, "inversion", execution.overwrite)) is not None:
            refuse(store, blueprint.differences(store, found))
        check_room(store, *layouts)
        if calibrate or not inversion.is_small:
            execution.before_replacing()
        if found is not None and not is_unfinished(found):
            results = _from_store(inversion, store)
        elif inversion.is_small:
            save(results := _solved_here(inversion), store)
        else:
            execution.complete((prepare_cube(store, blueprint, execution.overwrite), inversion.plan))
            save(results := _from_store(inversion, store), store, keeping=_bulk(store))
        if calibrate:
            kind = calibration.stored_kind(store) or kind
            studies = calibration.calibration_studies(inversion, results, kind)
            execution.complete(*(study.job(store / name) for name, study in studies.items()))
            results = calibrated(results, open(store / CALIBRATION), open(store / BAND)).assign_attrs(
                calibration=kind
            )
            save(
                describe(results, workflow, inversion.inputs.units),
                store,
                keeping=[*studies, *(_bulk(store) - set(results))],
            )
        return execution.result()


def _solved_here(inversion: Inversion) -> xr.Dataset:
    with threadpool_limits(1):
        return warn_of_doubts(inversion.solve_here())


def _from_store(inversion: Inversion, store: Path) -> xr.Dataset:
    return warn_of_doubts(inversion.finished(open(store).drop_vars(_bulk(store)).load()))


def _bulk(store: Path) -> set[str]:
    """Most of a store's bytes. No later step needs them, so their files are carried over unread."""
    return {name for name in ("averaging_kernel",) if (store / name).is_dir()}
