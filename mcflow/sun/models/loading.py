"""The model that a workflow names."""

from pathlib import Path

from mcflow.sun.models.builtin import builtin_sun
from mcflow.sun.models.model import SolarModel


def load_model(path: Path | None) -> SolarModel:
    """The model in a file of any known format; the built-in Sun for None."""
    if path is None:
        return builtin_sun()
    from mcflow.sun.models.files import read_model  # tomso, which the built-in Sun does not need

    return read_model(Path(path))
