"""How thick is the solar tachocline, and how far can that number be trusted?

The names in ``__all__`` are the whole public interface. They load on first use, so that importing the
package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcflow.common.errors import McflowError, McflowWarning

if TYPE_CHECKING:
    from mcflow import figures
    from mcflow.analysis.intervals import interval
    from mcflow.api.deriving import derive
    from mcflow.api.fetching import fetch
    from mcflow.api.matrix_inversion import artur
    from mcflow.api.merging import merge
    from mcflow.api.models import read_model, seismic_model
    from mcflow.api.predicting import kernels, predict_splittings
    from mcflow.api.queries import export, summarize, write_report
    from mcflow.api.reading import read_frequencies, read_splittings
    from mcflow.api.studies import invert, run, structure, tachocline
    from mcflow.store.opening import open

__version__ = "1.3.0"
__all__ = [
    "McflowError",
    "McflowWarning",
    "artur",
    "derive",
    "export",
    "fetch",
    "figures",
    "interval",
    "invert",
    "kernels",
    "merge",
    "open",
    "predict_splittings",
    "read_frequencies",
    "read_model",
    "read_splittings",
    "run",
    "seismic_model",
    "structure",
    "summarize",
    "tachocline",
    "write_report",
]

#: The module that defines each public function.
_MODULES = {
    "run": "api.studies",
    "invert": "api.studies",
    "tachocline": "api.studies",
    "structure": "api.studies",
    "read_splittings": "api.reading",
    "read_frequencies": "api.reading",
    "read_model": "api.models",
    "seismic_model": "api.models",
    "kernels": "api.predicting",
    "predict_splittings": "api.predicting",
    "artur": "api.matrix_inversion",
    "merge": "api.merging",
    "open": "store.opening",
    "derive": "api.deriving",
    "summarize": "api.queries",
    "write_report": "api.queries",
    "export": "api.queries",
    "fetch": "api.fetching",
    "interval": "analysis.intervals",
}


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used."""
    if name != "figures" and name not in _MODULES:
        raise AttributeError(f"module 'mcflow' has no attribute {name!r}")
    from mcflow.common.float_errors import as_public, default_float_errors

    with default_float_errors():  # a module may compute its constants as it is imported
        if name == "figures":
            return import_module("mcflow.figures")
        function = getattr(import_module(f"mcflow.{_MODULES[name]}"), name)
    return globals().setdefault(name, as_public(function, __name__))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
