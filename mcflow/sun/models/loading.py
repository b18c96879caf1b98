"""The solar model that a workflow names."""

from pathlib import Path

from mcflow.sun.models.builtin import builtin_sun
from mcflow.sun.models.model import SolarModel


def load_model(path: Path | None) -> SolarModel:
    """The solar model in a file of any known format, or the built-in Sun if `path` is None."""
    if path is None:
        return builtin_sun()

    # The readers import tomso, which the built-in Sun does not need.
    from mcflow.sun.models.files import read_model

    return read_model(Path(path))
