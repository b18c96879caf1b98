"""Defaults that have changed since a release. A store that was begun with one carries on with it."""

import json
import logging
from contextlib import suppress
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.inversion.methods.interface import settings_of
from mcflow.store.migration import Attributes
from mcflow.store.opening import explaining_damage, read_attributes
from mcflow.study.inputs.model_verdict import ModelVerdict
from mcflow.study.provenance import default_store_name
from mcflow.workflow.loading import with_defaults
from mcflow.workflow.schema import Workflow

log = logging.getLogger("mcflow")

#: By the name of a method's setting.
FORMER_DEFAULTS = {"truncation": "gcv"}


def keep_former_defaults(workflow: Workflow, store: Path, overwrite: bool) -> Workflow:
    """Return the workflow with the old defaults that an existing ``store`` of results was begun with.

    So a run can be resumed after a release has changed a default. A value that the user sets is kept, and
    with ``overwrite`` nothing changes.
    """
    used_settings = {setting.name for setting in settings_of(workflow.methods.values())}
    changed_settings = used_settings & FORMER_DEFAULTS.keys()
    workflow = keep_guessed_g(workflow, store, overwrite)
    if overwrite or not changed_settings:
        return workflow

    with (
        suppress(McflowError),
        explaining_damage(store),
    ):  # there is no store, or a later check names its fault
        stored = Workflow.model_validate_json(read_attributes(store)["workflow"])
        for name in changed_settings - workflow.inversion.model_fields_set:
            former = FORMER_DEFAULTS[name]
            if getattr(stored.inversion, name) == former:
                log.info('%s keeps inversion.%s = "%s", with which it was begun', store, name, former)
                workflow = with_defaults(workflow, {f"inversion.{name}": former})
    return workflow


def keep_guessed_g(workflow: Workflow, store: Path, overwrite: bool) -> Workflow:
    """Return the workflow, set to guess the gravitational constant if an existing ``store`` did so.

    The guess is from the solar model's mass. A store that predates the key ``model.gravitational_constant``
    made it too. If the model's file contradicts the guess, reading it says so. With ``overwrite``, or without
    a model's file, nothing changes.
    """
    if overwrite or workflow.model.file is None:
        return workflow

    with suppress(McflowError), explaining_damage(store):
        stored = Workflow.model_validate_json(read_attributes(store)["workflow"]).model
        predates_key = "gravitational_constant" not in stored.model_fields_set
        if predates_key or stored.gravitational_constant == "by-mass":
            return with_defaults(workflow, {"model.gravitational_constant": "by-mass"})
    return workflow


def lacks_seismic(store: Path | None, unless_declined: bool = False) -> bool:
    """Whether results exist at ``store``, and were begun without the setting ``model.seismic``.

    That setting corrects the solar model to the observed frequencies. With ``unless_declined``, the answer is
    False if the user turned it off explicitly.
    """
    if store is None:
        return False
    with suppress(McflowError), explaining_damage(store):  # a later check names any fault
        attributes = read_attributes(store)
        verdict = ModelVerdict.stored_in(attributes)
        if unless_declined and verdict is not None and verdict.declined:
            return False
        return not Workflow.model_validate_json(attributes["workflow"]).model.seismic
    return False


def name_without_seismic(attributes: Attributes) -> str:
    """Return the default name that a store of results would have if ``model.seismic`` were off.

    That setting corrects the solar model to the observed frequencies. The name has a hash of the settings and
    inputs in the store's ``attributes``, so this finds a run that was begun without the correction.
    """
    workflow = json.loads(attributes["workflow"])
    workflow["model"]["seismic"] = False
    return default_store_name(attributes | {"workflow": json.dumps(workflow)})
