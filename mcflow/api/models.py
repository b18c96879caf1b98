"""The public functions that give a solar model as a Dataset."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from mcflow.common.errors import McflowError
from mcflow.common.in_memory import FileOrData, path_or_memory
from mcflow.common.validation import validate
from mcflow.sun.models.datasets import model_dataset
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import SolarModel
from mcflow.workflow.schema import ModelSettings


def read_model(file: FileOrData | None = None, *, gravitational_constant: float | str = "auto") -> xr.Dataset:
    """Read a solar model in any format that the commands know, with the same checks.

    The result may be edited or saved as netCDF, and then goes wherever the file would.

    Parameters
    ----------
    file
        A model's file, or a pandas or astropy table with the columns of a plain table. Without it, the
        built-in Sun.
    gravitational_constant
        The model's G in cgs units, as in the workflow's key of this name under ``model``.

    Returns
    -------
    xarray.Dataset
        ``pressure``, ``density``, ``gamma1``, ``sound_speed`` and ``mass`` over ``x`` = r/R, in cgs units,
        and ``molecular_weight`` if the file has the composition. Also ``star_mass``, ``star_radius`` and
        ``gravitational_constant``.

    Examples
    --------
    >>> import mcflow
    >>> sun = mcflow.read_model()
    >>> speed = sun.sound_speed.sel(x=0.7, method="nearest")
    >>> print(f"{speed.item():.1e} {speed.units}")
    2.3e+07 cm/s
    """
    settings = validate(ModelSettings, {"gravitational_constant": gravitational_constant}, "read_model")
    source = None if file is None else path_or_memory(file, "file")
    return model_dataset(load_model(source, settings.gravitational_constant))


def seismic_model(data: FileOrData | Sequence[FileOrData], model: FileOrData | None = None) -> xr.Dataset:
    """Correct a solar model's radius, sound speed and density to observed frequencies.

    This is the model that the key ``model.seismic`` makes. Frequencies that cannot correct a model, because
    they are too few or too rough, are refused with the reason.

    Parameters
    ----------
    data
        Frequencies or splittings as a file, a Dataset or a table, or a list of those. Several get one model.
    model
        The model to start from, as a file, a Dataset or a table. Without it, the built-in Sun.

    Returns
    -------
    xarray.Dataset
        As from `mcflow.read_model`. A model that had to be changed has no composition.

    Examples
    --------
    >>> import mcflow
    >>> data = mcflow.predict_splittings(lambda r, latitude: 440, like=None)
    >>> data["frequency"] = 1.0006 * data.frequency  # as for a Sun that is smaller by 0.04%
    >>> radius = mcflow.seismic_model(data).star_radius / mcflow.read_model().star_radius
    >>> round(radius.item(), 4)
    0.9996
    """
    from mcflow.study.inputs import seismic_model as seismic  # reading a model should not wait for these
    from mcflow.study.inputs.loading import as_data_sets
    from mcflow.study.inputs.mode_lists import read_any_modes

    frequency_sets = [read_any_modes(source) for source in as_data_sets(data)]
    if not frequency_sets:
        raise McflowError("data: the list is empty.")

    given = given_model(model)
    corrected = seismic.seismic_model(frequency_sets, given)
    return model_dataset(given if corrected is given else replace(corrected, builtin=False))


def given_model(model: FileOrData | None) -> SolarModel:
    """The checked model that a function's argument ``model`` holds or names. None is the built-in Sun."""
    return load_model(None if model is None else path_or_memory(model, "model"))
