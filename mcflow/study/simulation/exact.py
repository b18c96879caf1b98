"""The data that a true rotation gives without noise, in one dimension or two."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcflow.common.arrays import Floats
from mcflow.inversion.design import Design, Profile
from mcflow.inversion.two_d.angular import sine
from mcflow.inversion.two_d.design import Design2D
from mcflow.inversion.two_d.kernels import Rotation
from mcflow.study.inputs.records import CaseKey, Inputs
from mcflow.workflow.schema import listed


@dataclass(frozen=True, eq=False)
class Sun:
    """A rotation that varies with latitude, and its odd coefficients for all the study's modes."""

    rotation: Rotation
    coefficients: Floats


#: A profile is the same at every latitude.
Truth = Profile | Sun


def exact_data(truth: Truth, inputs: Inputs, key: CaseKey, design: Design | Design2D) -> Floats:
    """One splitting for each mode of a design in one dimension, and every coefficient for one in two."""
    if isinstance(truth, Sun):
        coefficients = truth.coefficients[design.rows]
    else:
        coefficients = inputs.forward.predict([truth]).T[design.rows]
    if isinstance(design, Design2D):
        return np.pad(coefficients, ((0, 0), (0, design.count)))[:, : design.count]
    if not isinstance(truth, Sun):
        return coefficients[:, 0]
    epoch = inputs.epochs[key[0]]
    latitude = listed(epoch.settings.latitude)[key[1]]
    return (
        epoch.sum_weights(inputs.cases[key].observed, latitude, coefficients.shape[1]) * coefficients
    ).sum(axis=1)


def true_map(truth: Truth, radius: Floats, latitudes: ArrayLike) -> Floats:
    """The rotation along some latitudes, shape (latitudes, radii)."""
    mu = sine(latitudes)
    return truth.rotation(radius, mu).T if isinstance(truth, Sun) else np.tile(truth(radius), (len(mu), 1))


def true_profile(truth: Truth, radius: Floats, latitude: float) -> Floats:
    """The rotation along one latitude."""
    return true_map(truth, radius, latitude)[0]
