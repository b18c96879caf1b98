"""`mcflow tachocline`: from files of a-coefficients to the tachocline, with calibrated errors."""

import warnings

import xarray as xr
from threadpoolctl import threadpool_limits

from mcflow.common.errors import Caution, McflowError
from mcflow.inversion.methods.interface import settings_of
from mcflow.store.atomic import claim, save
from mcflow.store.cube import check_room, prepare_cube
from mcflow.store.existing import existing, refuse
from mcflow.store.opening import FITS, INSIDE, open
from mcflow.study.execution import Execution
from mcflow.study.inputs.coefficients import load_coefficients, require_latitudes, why_no_tachocline
from mcflow.study.inputs.linear import LinearProblem
from mcflow.study.inputs.loading import Data, as_given, load_observed
from mcflow.study.inputs.records import Epoch, Inputs
from mcflow.study.invert.inversion import default_name
from mcflow.study.tachocline.cautions import cautions
from mcflow.study.tachocline.results import assemble
from mcflow.study.tachocline.study import design_tachocline_study
from mcflow.sun.models.model import SolarModel
from mcflow.sun.splittings import Observations
from mcflow.workflow.loading import with_defaults
from mcflow.workflow.schema import Workflow, listed

METHOD = "forward"
DEFAULTS = {"inversion.method": METHOD, "observations.latitude": [0.0, 15.0, 30.0, 45.0, 60.0]}
INSTEAD = "`mcflow invert` takes such data, and gives the width along one latitude."


def fit_tachocline(
    workflow: Workflow, data: Data, execution: Execution, calibrate: bool, skip_bad: bool
) -> xr.Dataset:
    """Compute whatever the store lacks, and open it. It has the fits first, and their errors later."""
    workflow = _checked(with_defaults(workflow, DEFAULTS))
    execution.expect_workers("mcflow.study.tachocline.simulations", *workflow.preload)
    with threadpool_limits(1):
        inputs = _read(workflow, data, skip_bad)
        study = design_tachocline_study(workflow, inputs, load_coefficients(workflow, inputs))
    store, simulations = (
        execution.store(default_name(study.frame.attrs)),
        study.simulations() if calibrate else {},
    )

    def publish(results: xr.Dataset) -> None:
        results.attrs["cautions"] = "\n".join(cautions(results, inputs.epochs))
        save(results, store, keeping=[name for name in INSIDE if (store / name).exists()])

    with claim(store):
        if (found := existing(store, "tachocline", execution.overwrite)) is not None:
            refuse(store, study.differences(store, found))
        check_room(store, *(each.layout for each in (study.fits(), *simulations.values())))
        if found is None:
            execution.before_replacing()
            save(study.frame.assign_attrs(unfinished=1), store)
        execution.complete((prepare_cube(store / FITS, study.fits()), study.plan))
        fits = open(store / FITS)
        if found is None or "unfinished" in found:
            publish(assemble(study, fits, {}))
        if calibrate:
            plans = study.plans(fits)
            execution.complete(
                *((prepare_cube(store / name, each), plans[name]) for name, each in simulations.items())
            )
            publish(assemble(study, fits, {name: open(store / name) for name in simulations}))
        results = execution.result()
    for caution in results.attrs["cautions"].splitlines():
        warnings.warn(caution, Caution, stacklevel=3)
    return results


def _checked(workflow: Workflow) -> Workflow:
    if list(workflow.methods) != [METHOD]:
        raise McflowError(
            f'inversion.method: `mcflow tachocline` is the method "{METHOD}"; `mcflow invert` has the others'
        )
    values = {
        f"inversion.{each.name}": getattr(workflow.inversion, each.name)
        for each in settings_of(workflow.methods.values())
    }
    for key, value in (values | {"noise.scale": workflow.noise.scale}).items():
        if len(listed(value)) > 1:
            raise McflowError(
                f"{key} = {value}: `mcflow tachocline` takes one value; `mcflow invert` takes a list"
            )
    return workflow


def _read(workflow: Workflow, data: Data, skip_bad: bool) -> Inputs:
    def unfit(model: SolarModel, epoch: Epoch, observed: Observations) -> str | None:
        reason = why_no_tachocline(model, epoch, observed, workflow.observations.fitted)
        return reason and f"the tachocline cannot be fitted in two dimensions: {reason}. {INSTEAD}"

    # The fit reads no sums of the coefficients, and clips each coefficient by itself.
    observations = workflow.observations.model_copy(update={"latitude": 0.0, "clip": None, "coefficients": 1})
    given = as_given(data)
    inputs = (
        None
        if isinstance(given, LinearProblem)
        else load_observed(workflow.model_copy(update={"observations": observations}), given, skip_bad, unfit)
    )
    if inputs is None or inputs.sun is None:
        raise McflowError(f"a problem that is given as arrays has no a-coefficients. {INSTEAD}")
    require_latitudes(workflow, inputs)
    return inputs
