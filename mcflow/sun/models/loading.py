"""The solar model that a workflow names."""

from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.common.in_memory import InMemory, PathOrMemory
from mcflow.sun.models.builtin import builtin_sun
from mcflow.sun.models.gravity import GravitySetting
from mcflow.sun.models.model import SolarModel


def load_model(path: PathOrMemory | None, gravitational_constant: GravitySetting = "auto") -> SolarModel:
    """Load the solar model in a file of any known format or in memory, or the built-in Sun for None.

    ``gravitational_constant`` is the model's G in cgs units, "auto" to infer it from the model's structure,
    or "by-mass" to take what the file states or its mass suggests.
    """
    if path is None:
        if not isinstance(gravitational_constant, str):
            raise McflowError("model.gravitational_constant is for a model in a file: set model.file too")
        return builtin_sun()

    # The readers import tomso, which the built-in Sun does not need.
    from mcflow.sun.models.datasets import model_in_memory
    from mcflow.sun.models.files import read_model

    if isinstance(path, InMemory):
        return model_in_memory(path, gravitational_constant)
    return read_model(Path(path), gravitational_constant)
