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
    """Compute a linear rotation map's formal errors, averaging kernels, and where data constrain it.

    Parameters
    ----------
    tikhonov_matrix : (data, radii, terms)
        From the reduced data, which sum up the splittings with unit noise, to the inferred rotation's
        expansion in latitude.
    triangles
        For each odd splitting coefficient, the matrix from its term of the true rotation to its reduced data.
    radius : (radii,)
        The grid.
    mu
        The sines of the latitudes at which radial profiles are wanted.
    scale
        The factor on the stated errors.

    Returns a dict. "tikhonov_sigma" (1, len(mu), radii) and "tikhonov_sigma_map" (latitudes, radii) are the
    errors. "constrained" is a mask over that map. "averaging_kernel_map" has shape (1, len(mu), target radii,
    latitudes, radii).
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
    """Compute the standard errors of the rotation rate at some latitudes, shape (latitudes, points).

    ``covariance`` (points, terms, terms) is that of the terms of its expansion in latitude, at each radius.
    ``psi_values`` (terms, latitudes) has that expansion's basis functions at the wanted latitudes.
    """
    return np.sqrt(np.einsum("sq,pst,tq->qp", psi_values, covariance, psi_values, optimize=True))


def _trapezoid_weights(points: Floats) -> Floats:
    """The weight of each point in an integral by the trapezoid rule."""
    weights = np.gradient(points)
    weights[[0, -1]] /= 2
    return weights


def _component_response(tikhonov_matrix: Floats, triangles: Sequence[Floats], radius: Floats) -> NDArray:
    """Compute the radial averaging kernels between all terms of the rotation's expansion in latitude.

    Entry [p, s, t, q] is what the true term t at ``radius[q]`` adds, per unit radius, to the inferred term s
    at ``radius[p]``, in single precision. ``triangles`` has each true term's forward matrix (its data,
    radii), and ``tikhonov_matrix`` (all those data, radii, terms) is the linear inversion.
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
    """Return the functions of latitude that pick each term of its expansion out of a rotation rate.

    A term is the integral of the rate times its function, over the latitude in radians. ``psi_of_map`` holds
    the expansion's basis functions at `MAP_LATITUDES`. It and the result have shape (terms, latitudes).
    """
    # The ψ_s are orthogonal under the weight (1 − μ²) dμ = cos³θ dθ.
    theta = np.radians(MAP_LATITUDES)
    projectors = psi_of_map * np.cos(theta) ** 3
    projectors /= (projectors * psi_of_map) @ _trapezoid_weights(theta)[:, None]
    return projectors


def _averaging_kernels(response: NDArray, psi_of_targets: Floats, projectors: Floats) -> NDArray:
    """Compute the 2-D averaging kernels of the rates inferred at one radius and at target latitudes.

    ``response`` (terms, terms, points) holds that radius's radial kernels, of each inferred term of the
    expansion in latitude for each true one. ``psi_of_targets`` (terms, targets) has the basis functions at
    the targets. ``projectors`` (terms, latitudes) are the functions whose integrals with a rate give its
    terms. Returns shape (targets, latitudes, points).
    """
    by_true_component = np.tensordot(psi_of_targets.T.astype(response.dtype), response, 1)
    return projectors.T.astype(response.dtype) @ by_true_component


def _constrained_points(response: NDArray, radius: Floats, psi_of_map: Floats, projectors: Floats) -> Bools:
    """Mark where a map's averaging kernel lies on its own target point, shape (latitudes, points).

    It must be over half its peak there, and so must those of most neighbours. ``response`` (points, terms,
    terms, points) holds the radial kernels between the terms of the expansion in latitude, on the grid
    ``radius``. ``psi_of_map`` are its basis functions, and ``projectors`` those whose integrals with a rate
    give its terms, both (terms, latitudes).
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
