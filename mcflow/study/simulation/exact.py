"""A true rotation, in one dimension or two: its data without noise, and its values on a grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcflow.common.arrays import Floats
from mcflow.inversion.design import Design, RadialProfile
from mcflow.inversion.two_d.angular import sine
from mcflow.inversion.two_d.design import Design2D
from mcflow.inversion.two_d.kernels import Rotation
from mcflow.study.inputs.records import CaseKey, Inputs
from mcflow.workflow.schema import listed


@dataclass(frozen=True, eq=False)
class SimulatedSun:
    """A true rotation that varies with latitude, and its exact odd coefficients in nHz.

    ``coefficients`` has shape (all the study's modes, count).
    """

    rotation: Rotation
    coefficients: Floats


#: A profile stands for a rotation that is the same at every latitude.
TrueRotation = RadialProfile | SimulatedSun


def exact_data(truth: TrueRotation, inputs: Inputs, key: CaseKey, design: Design | Design2D) -> Floats:
    """Compute the noise-free data that a true rotation gives, for one epoch at one latitude.

    ``key`` holds their two indices in ``inputs``. ``design``, their factorised kernels, picks the modes and
    the form of the result. For an inversion in radius alone that is one splitting for each mode, shape
    (modes,). With a `Design2D` it is a₁, a₃, …, shape (modes, coefficients).
    """
    if isinstance(truth, SimulatedSun):
        coefficients = truth.coefficients[design.rows]
    else:
        # A rotation that does not vary with latitude has a₁ alone.
        coefficients = inputs.forward.predict([truth]).T[design.rows]

    if isinstance(design, Design2D):
        padded = np.pad(coefficients, ((0, 0), (0, design.count)))
        return padded[:, : design.count]
    if not isinstance(truth, SimulatedSun):
        return coefficients[:, 0]

    # Sum the coefficients as the observed ones are summed.
    epoch_index, latitude_index = key
    epoch = inputs.epochs[epoch_index]
    latitude = listed(epoch.settings.latitude)[latitude_index]
    weights = epoch.sum_weights(inputs.cases[key].observed, latitude, coefficients.shape[1])
    return (weights * coefficients).sum(axis=1)


def true_map(truth: TrueRotation, radius: Floats, latitudes: ArrayLike) -> Floats:
    """The true rotation rate at some latitudes (in degrees) and radii, shape (latitudes, radii)."""
    mu = sine(latitudes)
    if isinstance(truth, SimulatedSun):
        return truth.rotation(radius, mu).T
    return np.tile(truth(radius), (len(mu), 1))


def true_profile(truth: TrueRotation, radius: Floats, latitude: float) -> Floats:
    """The true rotation rate at one latitude (in degrees), shape (radii,)."""
    return true_map(truth, radius, latitude)[0]
