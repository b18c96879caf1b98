"""`mcflow.merge`: joining cubes."""

from collections.abc import Iterable, Mapping
from os import PathLike

import xarray as xr

from mcflow.common.errors import McflowError
from mcflow.common.paths import path_argument
from mcflow.store.opening import Store
from mcflow.study.execution import store_path
from mcflow.study.merge import merge_cubes


def merge(stores: Iterable[Store], out: str | PathLike[str], *, overwrite: bool = False) -> xr.Dataset:
    """Join cubes that were computed on parts of one grid, and return the cube of the whole grid.

    It equals the cube of a single run, and can grow. What no part has computed is left as not yet computed,
    with a `McflowWarning`, and `run` then computes just that. No input file of the study is needed.

    Parameters
    ----------
    stores
        Cubes from `run`, or their paths. They may overlap, be unfinished, and differ in their realizations
        and in the values of any key that can be a list. Any other difference is refused, and named.
    out
        The store to write.
    overwrite
        Replace the store at ``out``, which may be one of ``stores``.

    Examples
    --------
    >>> import tempfile
    >>> import mcflow
    >>> study = {"realizations": 20, "grid": {"points": 30}}
    >>> thin = mcflow.run(study, settings={"truth.width": [0.01, 0.02]}, progress=False)
    >>> thick = mcflow.run(study, settings={"truth.width": 0.08}, progress=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mcflow.merge([thin, thick], f"{folder}/all.zarr").width.values
    array([0.01, 0.02, 0.08])
    """
    if isinstance(stores, str | PathLike | Mapping) or not isinstance(stores, Iterable):
        raise McflowError(f"stores should be a list of cubes or paths, not one {type(stores).__name__}")

    cubes = list(stores)
    if not cubes:
        raise McflowError("stores is empty; name the cubes to be merged")
    for index, cube in enumerate(cubes):
        if not isinstance(cube, xr.Dataset | str | PathLike):
            raise McflowError(f"stores[{index}] should be a cube or its path, not a {type(cube).__name__}")
    return merge_cubes(cubes, store_path(path_argument("out", out)), overwrite)
