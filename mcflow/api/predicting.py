"""The public functions of the forward problem: a mode's kernel, and the splittings of a rotation law."""

from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from mcflow.api.models import given_model
from mcflow.common.in_memory import FileOrData, InMemory, path_or_memory
from mcflow.common.validation import validate
from mcflow.study.inputs.mode_lists import listed_modes
from mcflow.study.kernels import kernels_of_modes
from mcflow.study.prediction import RotationLaw, predicted_splittings, template_splittings
from mcflow.sun.labelled import labelled
from mcflow.sun.models.model import turning_points
from mcflow.sun.oscillations.kernel_files import kernels_dataset
from mcflow.sun.splittings.datasets import is_splittings_dataset, splittings_dataset
from mcflow.workflow.schema import Workflow


def kernels(modes: Any, model: FileOrData | None = None) -> xr.Dataset:
    """Compute the rotational kernels of some modes. A mode's a₁ is ∫ kernel(x) Ω(x) dx, with x = r/R.

    Radial modes are left out, since rotation does not split them. So are modes above the model's acoustic
    cut-off, with a `McflowWarning`.

    Parameters
    ----------
    modes
        Anything with ``l`` and ``n``: a Dataset, a table, a dict or a data file.
    model
        A solar model, as a file, a Dataset or a table. Without it, the built-in Sun.

    Returns
    -------
    xarray.Dataset
        ``kernel`` and its horizontal part ``H`` (mode, x); and each mode's ``beta``, ``frequency`` in µHz
        and ``turning_point`` in R☉. The modes keep their order. It can be given as ``model.kernels``.

    Examples
    --------
    >>> import mcflow
    >>> modes = mcflow.kernels({"l": [20, 40], "n": 10})
    >>> modes.turning_point.values.round(2).tolist()
    [0.56, 0.72]
    >>> modes.kernel.integrate("x").values.round(2).tolist()
    [1.0, 1.0]
    """
    l, n = listed_modes(modes, "modes")
    solar_model = given_model(model)
    computed = kernels_of_modes(solar_model, l, n, "modes")

    radius = turning_points(solar_model, computed.l, computed.frequency)
    turning_point = labelled("mode", radius, "lower turning radius of the mode", "R_sun")
    return kernels_dataset(computed).assign(turning_point=turning_point)


def predict_splittings(
    rotation: RotationLaw,
    like: FileOrData | None,
    model: FileOrData | None = None,
    *,
    seed: int | None = None,
) -> xr.Dataset:
    """Compute the a-coefficients that a rotation law would give, exactly or with noise.

    Parameters
    ----------
    rotation
        A function ``rotation(r, latitude)`` that gives the sidereal rate in nHz. It gets two arrays of one
        shape: r from 0 to 1 in R☉, and the latitude from 0 to 90 in degrees. The south mirrors the north.
    like
        Splittings whose modes and errors to take, as a file, a Dataset or a table. Their values are not
        used, and need not be there. None is the built-in mode set, which is like LOWL's.
    model
        A solar model, as a file, a Dataset or a table. Without it, the built-in Sun.
    seed
        With a seed, Gaussian noise of the size of the errors is added to ``a``.

    Returns
    -------
    xarray.Dataset
        As from `mcflow.read_splittings`, with the model's frequencies. Rotation gives only odd coefficients,
        so any even ones are 0 but for the noise. A mode that the model lacks is NaN, with a `McflowWarning`.

    Examples
    --------
    >>> import mcflow
    >>> import numpy as np
    >>> def rotation(r, latitude):
    ...     return np.where(r < 0.7, 430, 460 - 100 * np.sin(np.radians(latitude)) ** 2)
    >>> like = {"l": [20, 90], "n": [10, 5], "a1_error": [0.9, 0.2], "a3_error": [1.2, 0.3]}
    >>> mcflow.predict_splittings(rotation, like).a.sel(coefficient=[1, 3]).values.round().tolist()
    [[436.0, 13.0], [439.0, 19.0]]
    """
    if seed is not None:
        seed = validate(Workflow, {"seed": seed}, "predict_splittings").seed
    source = None if like is None else path_or_memory(like, "like")
    template = template_splittings(source)

    # One thread, so that the last digits do not depend on the cores of the machine.
    with threadpool_limits(1):
        predicted = splittings_dataset(predicted_splittings(rotation, template, given_model(model), seed))

    # A Dataset may have only some of the coefficients.
    if isinstance(source, InMemory) and is_splittings_dataset(source):
        return predicted.sel(coefficient=np.atleast_1d(source.content.coefficient).astype(int))
    return predicted
