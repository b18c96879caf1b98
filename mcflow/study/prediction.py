"""The splittings that a user's rotation law would give, for the modes and errors of some data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import PathOrMemory
from mcflow.inversion.two_d.kernels import Kernels2D
from mcflow.study.inputs.consistency import frequencies_of
from mcflow.study.inputs.data_sets import built_in_splittings
from mcflow.study.inputs.screening import refuse_folder
from mcflow.study.kernels import kernels_of_modes
from mcflow.sun.mode_numbers import mode_rows
from mcflow.sun.mode_set import ODD_COEFFICIENTS, frequency_errors, lowl_like
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.kernels import Kernels, available_kernels, structure_kernels
from mcflow.sun.splittings import Splittings, degree_factors
from mcflow.sun.splittings.reading import read_modes_and_errors

#: A user's function from radii in R☉ and latitudes in degrees, of one shape, to the rate in nHz.
RotationLaw = Callable[[Any, Any], Any]


def template_splittings(source: PathOrMemory | None) -> Splittings:
    """Read the modes and errors to predict splittings for, from a file or data in memory.

    With None, they are those of the built-in mode set.
    """
    if source is None:
        return replace(built_in_splittings(ODD_COEFFICIENTS), frequency_error=frequency_errors(lowl_like()))
    refuse_folder(source)
    return read_modes_and_errors(source)


def predicted_splittings(
    law: RotationLaw, like: Splittings, model: SolarModel, seed: int | None
) -> Splittings:
    """Predict the a-coefficients that a rotation ``law(r, latitude)`` gives in a solar ``model``.

    The result has the modes and errors of ``like``, and the model's frequencies. A ``seed`` adds Gaussian
    noise with those errors. A mode that the model lacks gets errors of 0, which mean "not determined".
    """
    if not callable(law):
        raise McflowError("rotation: it must be a function rotation(r, latitude) that gives the rate in nHz.")
    kernels = kernels_of_modes(model, like.l, like.n, str(like.path))
    rows = mode_rows(like.l, like.n, kernels.l, kernels.n)

    coefficients = np.zeros(like.coefficients.shape)
    coefficients[rows, ::2] = _odd_coefficients(law, kernels, like)
    if seed is not None:
        coefficients += _noise(like, np.random.default_rng(seed))

    # Radial modes have no rotational kernel, but they do have a frequency.
    is_radial = like.l == 0
    radial = available_kernels(partial(structure_kernels, model), like.l[is_radial], like.n[is_radial])
    frequency = np.fmax(frequencies_of(kernels, like.l, like.n), frequencies_of(radial, like.l, like.n))

    is_in_model = np.isfinite(frequency)
    errors = like.errors * is_in_model[:, None]
    frequency_error = None if like.frequency_error is None else np.where(is_in_model, like.frequency_error, 0)
    return replace(
        like,
        frequency=frequency,
        frequency_error=frequency_error,
        coefficients=np.where(errors > 0, coefficients, 0),
        errors=errors,
    )


def _odd_coefficients(law: RotationLaw, kernels: Kernels, like: Splittings) -> Floats:
    """Compute the noise-free a₁, a₃, … in nHz that a rotation ``law(r, latitude)`` gives.

    The shape is (the modes of ``kernels``, as many odd coefficients as ``like`` has). If ``like`` has one
    splitting per mode in place of coefficients, the one column is the sectoral splitting, the sum of them
    all.
    """
    assert kernels.horizontal is not None
    wanted_count = like.errors[:, ::2].shape[1]

    # The latitudes that are sampled depend on the count. This one is that of the commands' simulations.
    factors = degree_factors(kernels.l, max(wanted_count, ODD_COEFFICIENTS))
    forward = Kernels2D(kernels.x, kernels.kernel, kernels.horizontal, factors)
    coefficients = forward.predict(partial(_rates_on_grid, law))
    if like.ready:
        return np.asarray(coefficients.sum(axis=1, keepdims=True))
    return coefficients[:, :wanted_count]


def _rates_on_grid(law: RotationLaw, radius: Floats, mu: Floats) -> Floats:
    """Evaluate the user's rotation ``law(r, latitude)`` in nHz on a grid: shape (radii, latitudes).

    ``radius`` is in R☉, and ``mu`` is the sine of the latitude. Raises McflowError unless the rates are real,
    finite and of the right shape.
    """
    r, latitude = np.meshgrid(radius, np.degrees(np.arcsin(mu)), indexing="ij")
    try:
        rates = law(r.copy(), latitude.copy())
    except (TypeError, ValueError):
        rates = _rates_one_by_one(law, r, latitude)

    if np.asarray(rates).dtype.kind not in "iuf":
        raise McflowError(f"rotation: it must return real numbers, and returned {np.ravel(rates)[0]!r}.")
    if np.ndim(rates) and np.shape(rates) != r.shape:
        raise McflowError(f"rotation: it returned shape {np.shape(rates)} for arguments of shape {r.shape}.")

    rates = np.broadcast_to(np.asarray(rates, dtype=float), r.shape)
    is_wrong = ~np.isfinite(rates)
    if is_wrong.any():
        place = f"r = {r[is_wrong][0]:.4g}, latitude = {latitude[is_wrong][0]:.4g}"
        raise McflowError(
            f"rotation: it is {rates[is_wrong][0]} at {place}; it must be finite for r from 0 to 1."
        )
    return rates


def _rates_one_by_one(law: RotationLaw, r: Floats, latitude: Floats) -> np.ndarray:
    """Evaluate the user's rotation ``law(r, latitude)`` point by point, for one that takes no arrays.

    A function that uses ``if`` or ``math.erf`` needs that. ``r``, ``latitude`` and the rates have one shape.
    """
    try:
        rates = [law(*point) for point in zip(r.ravel().tolist(), latitude.ravel().tolist(), strict=True)]
        return np.reshape(rates, r.shape)
    except (TypeError, ValueError) as error:
        raise McflowError(f"rotation: rotation(r, latitude) failed: {error}") from error


def _noise(like: Splittings, random: np.random.Generator) -> Floats:
    """Draw Gaussian noise for the a-coefficients of ``like``, with its errors and any correlations.

    The shape is (modes, coefficients), in nHz.
    """
    unit_noise = random.normal(size=like.errors.shape)
    if like.covariance is not None:
        roots = np.linalg.cholesky(like.odd_correlation())
        unit_noise[:, ::2] = np.einsum("mij,mj->mi", roots, unit_noise[:, ::2])
    return like.errors * unit_noise
