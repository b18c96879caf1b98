"""Defaults that have changed since a release. A cube that was begun with one carries on with it."""

import logging
from contextlib import suppress
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.inversion.methods.interface import settings_of
from mcflow.store.opening import read_attributes, reading
from mcflow.workflow.loading import with_defaults
from mcflow.workflow.schema import Workflow

log = logging.getLogger("mcflow")

#: By the name of a method's setting.
FORMER = {"truncation": "gcv"}


def as_begun(workflow: Workflow, store: Path, overwrite: bool) -> Workflow:
    """With the former defaults that the store has, for whatever the user has not set."""
    names = FORMER.keys() & {each.name for each in settings_of(workflow.methods.values())}
    if overwrite or not names:
        return workflow
    with suppress(McflowError), reading(store):  # there is no store, or a later check names its fault
        begun = Workflow.model_validate_json(read_attributes(store)["workflow"]).inversion
        for name in names - workflow.inversion.model_fields_set:
            if getattr(begun, name) == FORMER[name]:
                log.info('%s keeps inversion.%s = "%s", with which it was begun', store, name, FORMER[name])
                workflow = with_defaults(workflow, {f"inversion.{name}": FORMER[name]})
    return workflow
