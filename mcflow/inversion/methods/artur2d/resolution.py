"""The formal errors and the averaging kernels of Tikhonov's rotation.

Tikhonov's solution is linear in the reduced data, x = Xᵀ y, where X is ``tikhonov_matrix``, and
y_t = T_t Ω_t + unit noise for each component t. So the covariance of x is XᵀX, and but for noise

    inferred Ω_s(r) = Σ_t ∫ response_st(r, r′) Ω_t(r′) dr′,      response_st = X_stᵀ T_t / dr′.

The true component is Ω_t(r′) = ∫ Ω(r′, θ′) projector_t(θ′) dθ′, with projector_t ∝ ψ_t cos³θ′. So the
averaging kernel of the rate inferred at (r, θ) is, per unit radius and radian,

    kernel(r′, θ′) = Σ_s Σ_t ψ_s(θ) response_st(r, r′) projector_t(θ′).
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from mcflow.common.arrays import Bools, Floats, Results
from mcflow.inversion.discretize import hat_functions
from mcflow.inversion.methods.artur2d.variables import MAP_LATITUDES, TARGET_RADII
from mcflow.inversion.two_d.angular import psi, sine

#: A point is constrained if its averaging kernel, at that very point, is over this share of its peak.
LEAST_SHARE_OF_PEAK = 0.5
#: The side, in points of the map, of the median filter that smooths the mask of constrained points.
NEIGHBOURHOOD = 5


def errors_and_kernels(
    tikhonov_matrix: Floats, triangles: Sequence[Floats], radius: Floats, mu: Floats, scale: float
) -> Results:
    """The formal errors and averaging kernels of Tikhonov's rotation, and where the data constrain it.

    Parameters
    ----------
    tikhonov_matrix : (len(y), points, count)
        The matrix that takes the reduced data y to Tikhonov's rotation.
    triangles
        For each odd coefficient, the matrix that takes its component Ω_s to its part of y.
    mu
        The sines of the study's latitudes.
    scale
        The factor on the design's errors.

    Returns arrays by their names in a store. Those over the study's latitudes start with a batch axis of 1.
    """
    count = tikhonov_matrix.shape[2]
    psi_of_map = psi(count, sine(MAP_LATITUDES))
    psi_of_profiles = psi(count, mu)

    by_radius = tikhonov_matrix.transpose(1, 0, 2)
    covariance = by_radius.mT @ by_radius

    response = _component_response(tikhonov_matrix, triangles, radius)
    projectors = _projectors(psi_of_map)

    # Interpolate the response to the few radii whose kernels are stored.
    to_targets = hat_functions(radius, TARGET_RADII).astype(np.float32)
    at_targets = (to_targets @ response.reshape(len(radius), -1)).reshape(-1, *response.shape[1:])
    kernels = [_averaging_kernels(at_target, psi_of_profiles, projectors) for at_target in at_targets]

    return {
        "tikhonov_sigma": scale * _standard_errors(covariance, psi_of_profiles)[None],
        "tikhonov_sigma_map": scale * _standard_errors(covariance, psi_of_map),
        "constrained": _constrained_points(response, radius, psi_of_map, projectors),
        "averaging_kernel_map": np.stack(kernels, axis=1)[None],
    }


def _standard_errors(covariance: Floats, psi_values: Floats) -> Floats:
    """The standard errors (latitudes, points) of the rotation rate.

    ``covariance`` (points, count, count) is that of the components at each radius, and ``psi_values``
    (count, latitudes) has the basis functions at the latitudes that are wanted.
    """
    return np.sqrt(np.einsum("sq,pst,tq->qp", psi_values, covariance, psi_values, optimize=True))


def _trapezoid_weights(points: Floats) -> Floats:
    """The weight of each point in an integral by the trapezoid rule."""
    weights = np.gradient(points)
    weights[[0, -1]] /= 2
    return weights


def _component_response(tikhonov_matrix: Floats, triangles: Sequence[Floats], radius: Floats) -> NDArray:
    """The radial averaging kernels between all components, in single precision.

    Entry [p, s, t, q] is what the true Ω_t at the point q adds, per unit radius, to the inferred Ω_s at the
    point p. ``triangles`` take the true components to the reduced data, and ``tikhonov_matrix``, of shape
    (len(y), points, count), takes those data to the inferred ones.
    """
    data_count, points, count = tikhonov_matrix.shape
    ranks = [len(triangle) for triangle in triangles]
    parts = np.split(tikhonov_matrix.reshape(data_count, -1), np.cumsum(ranks)[:-1])
    dr = _trapezoid_weights(radius)

    response = np.empty((points, count, count, points), np.float32)
    for t, (part, triangle) in enumerate(zip(parts, triangles, strict=True)):
        response[:, :, t] = (part.T @ (triangle / dr)).reshape(points, count, -1)
    return response


def _projectors(psi_of_map: Floats) -> Floats:
    """The functions of latitude whose integral with a rotation rate, over θ in radians, gives each component.

    They and the basis functions ``psi_of_map`` both have shape (count, the map's latitudes).
    """
    # The ψ_s are orthogonal under the weight (1 − μ²) dμ = cos³θ dθ.
    theta = np.radians(MAP_LATITUDES)
    projectors = psi_of_map * np.cos(theta) ** 3
    projectors /= (projectors * psi_of_map) @ _trapezoid_weights(theta)[:, None]
    return projectors


def _averaging_kernels(response: NDArray, psi_of_targets: Floats, projectors: Floats) -> NDArray:
    """The averaging kernels of the rates inferred at one radius and at some target latitudes.

    ``response`` (count, count, points) is that radius's entry of `_component_response`, ``psi_of_targets``
    (count, targets) has the basis functions there, and ``projectors`` is from `_projectors`. The result has
    shape (targets, the map's latitudes, points).
    """
    by_true_component = np.tensordot(psi_of_targets.T.astype(response.dtype), response, 1)
    return projectors.T.astype(response.dtype) @ by_true_component


def _constrained_points(response: NDArray, radius: Floats, psi_of_map: Floats, projectors: Floats) -> Bools:
    """Whether each point of the map has an averaging kernel that lies at that point: (latitudes, points).

    ``response`` is from `_component_response`, and ``projectors`` from `_projectors`.
    """
    # Kernels are compared per unit area, r dr dθ. The centre borrows the next point's radius.
    area_factor = np.maximum(radius, radius[1]).astype(np.float32)

    on_target = []
    for point in range(len(radius)):
        kernels = _averaging_kernels(response[point] / area_factor, psi_of_map, projectors)
        at_own_target = np.diagonal(kernels[..., point])
        peaks = np.abs(kernels).max(axis=(1, 2))
        on_target.append(at_own_target > LEAST_SHARE_OF_PEAK * peaks)

    # Ripples of the kernels must not leave islands: a point counts only if most of its neighbours do.
    return ndimage.median_filter(np.transpose(on_target), NEIGHBOURHOOD)
