"""The public function `derive`, which gives an error to any function of a profile or map."""

import warnings
from collections.abc import Callable
from typing import Any

import xarray as xr

from mcflow.analysis.derived.ensemble import SIMULATED, read_ensemble
from mcflow.analysis.derived.propagation import propagate
from mcflow.analysis.selection import require_finished
from mcflow.common.errors import McflowError, McflowWarning
from mcflow.inversion.methods import METHODS
from mcflow.inversion.methods.interface import Method2D
from mcflow.store.names import BAND, KINDS
from mcflow.store.opening import Store, as_dataset, explaining_damage, name_of, open, open_inner_cube

#: The command that makes each kind of store whose profiles are simulated.
COMMANDS = {"inversion": "invert", "structure": "structure", "surface": "invert"}
#: What to do instead with some other kinds of store.
INSTEAD = {
    "tachocline": "Its simulations keep only the layer's parameters. For a map, use `mcflow invert FILES "
    "--workflow map`.",
    "cube": "A cube has no observed profile. With output.profiles = true it keeps every simulated one, so "
    "apply the function to its `omega` and `omega_true`.",
}


def derive(
    store: Store, function: Callable[[xr.DataArray], Any], *, variable: str | None = None
) -> xr.Dataset:
    """Apply a function to a calibrated profile or map and to each of its simulations, for an error on it.

    The error has the correlations between the points, which the stored errors of single points lack. Each
    reason to doubt it is a `McflowWarning`, and a line of the attribute ``cautions``.

    Parameters
    ----------
    store
        The path of a calibrated store of `invert` or `structure`, or the Dataset that was opened from it, or
        a selection of that. The simulations are on disk, so the command must have had ``out``.
    function
        It takes a DataArray over ``radius``, and ``map_latitude`` for a map. That also has each of the
        store's dimensions with several labels, such as ``epoch``. It returns a DataArray or a number.
    variable
        What the function gets. For `invert`, "omega_map" if there is a map, or else "omega". For
        `structure`, "sound_speed_difference", or else "density_difference", "sound_speed" or "density".

    Returns
    -------
    xarray.Dataset
        ``value``, the function of the observed data; its standard ``error``, defined as the store's own
        errors are; and ``bias``, its median in the simulations less its true value there. Also
        ``error_mc_error``, ``bias_mc_error`` and ``realizations_used``.

    Examples
    --------
    >>> import mcflow
    >>> from tempfile import TemporaryDirectory
    >>> data = mcflow.predict_splittings(lambda r, latitude: 430 + 30 * (r > 0.7), like=None, seed=1)
    >>> def rise(omega):
    ...     return omega.interp(radius=0.8) - omega.interp(radius=0.6)
    >>> quick = {"realizations": 40, "grid.points": 30, "calibration.widths": [0, 0.1]}
    >>> with TemporaryDirectory() as folder:
    ...     store = mcflow.invert(data, out=f"{folder}/sun.zarr", settings=quick, progress=False)
    ...     derived = mcflow.derive(store, rise)
    >>> print(f"{derived.value:.0f} ± {derived.error:.0f} nHz")
    31 ± 2 nHz
    """
    if not callable(function):
        raise McflowError(f"function: should be a function of a DataArray, not a {type(function).__name__}")
    given = as_dataset(store)
    whole, band = _store_and_simulations(given)
    name = _checked_variable(given, whole.attrs["kind"], variable)

    methods_in_2d = [key for key, method in METHODS.items() if issubclass(method, Method2D)]
    with explaining_damage(name_of(whole)):
        ensemble = read_ensemble(whole, band, given[name], methods_in_2d)
    dataset, cautions = propagate(ensemble, function)

    for caution in cautions:
        warnings.warn(f"{name_of(whole)}: {caution}", McflowWarning, stacklevel=3)
    return dataset.assign_attrs(variable=name, cautions="\n".join(cautions))


def _store_and_simulations(given: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Open the results on disk that ``given`` was selected from, and the simulations for their errors.

    Returns all the observed results, and the profiles and maps inverted from simulated data. Raises
    McflowError, with what to do, unless they are of `invert` or `structure` and the simulations are finished.
    """
    name = name_of(given)
    kind = given.attrs.get("kind", "")
    if kind not in COMMANDS:
        raise McflowError(
            f"{name}: {KINDS.get(kind, 'no store of mcflow')}, and derive needs a store of `mcflow invert` "
            f"or `mcflow structure`. {INSTEAD.get(kind, '')}".strip()
        )
    require_finished(given)

    command = COMMANDS[kind]
    if "source" not in given.encoding:
        raise McflowError(
            f"{name}: it is not linked to a store on disk, where the simulations are kept. Give the store's "
            f'path. To make one, call mcflow.{command}(..., out="NAME.zarr") without calibrate=False.'
        )
    whole = open(given.encoding["source"])
    band = open_inner_cube(whole, BAND)
    if band is None or "level" not in whole.coords:  # the confidence levels are stored last
        raise McflowError(
            f"{name}: it has no finished simulations. To add them, repeat its command without "
            f"--no-calibrate: `mcflow {command} FILES --out {name} --calibrate`, with the same model and "
            "settings."
        )
    return whole, band


def _checked_variable(given: xr.Dataset, kind: str, variable: str | None) -> str:
    """Return the name of the profile or map in the results ``given`` that `derive` is to work on.

    It is the user's ``variable``, or for None the default for this ``kind`` of results, such as "inversion"
    or "structure". Raises McflowError unless ``given`` has it, and it is one that is simulated.
    """
    available = [name for name in SIMULATED[kind] if name in given]
    if not available:
        raise McflowError(f"{name_of(given)}: it has none of {', '.join(SIMULATED[kind])}")
    if variable is None:
        return available[0]
    if not isinstance(variable, str) or variable not in available:
        raise McflowError(f"variable = {variable!r}: should be one of {', '.join(available)}")
    return variable
