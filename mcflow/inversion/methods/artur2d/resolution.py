"""What Tikhonov's rotation is worth at each point: its formal error and its averaging kernel."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mcflow.common.arrays import Floats, Results
from mcflow.inversion.discretize import hats
from mcflow.inversion.methods.artur2d.variables import MAP_LATITUDES, TARGET_RADII
from mcflow.inversion.two_d.angular import psi, sine

#: A point is constrained if its kernel there reaches this share of its peak.
AT_TARGET = 0.5


def resolution(
    solution: Floats, triangles: Sequence[Floats], radius: Floats, mu: Floats, scale: float
) -> Results:
    """From the matrix (len(y), points, count) that takes y to Tikhonov's x.

    Profiles are at the sines ``mu``.
    """
    count, theta = solution.shape[2], np.radians(MAP_LATITUDES)
    on_map, on_rays = psi(count, sine(MAP_LATITUDES)), psi(count, mu)
    by_radius = solution.transpose(1, 0, 2)
    covariance = by_radius.mT @ by_radius

    def errors(angular: Floats) -> Floats:
        return scale * np.sqrt(np.einsum("sq,pst,tq->qp", angular, covariance, angular, optimize=True))

    # response[p, s, t, q]: what the true Ω_t at the point q adds to the inferred Ω_s at the point p
    parts = np.split(solution.reshape(len(solution), -1), np.cumsum([len(each) for each in triangles])[:-1])
    lengths, arcs = np.gradient(radius), np.gradient(theta)
    lengths[[0, -1]], arcs[[0, -1]] = lengths[[0, -1]] / 2, arcs[[0, -1]] / 2
    response = np.empty((len(radius), count, count, len(radius)), np.float32)
    for t, (part, each) in enumerate(zip(parts, triangles, strict=True)):
        response[:, :, t] = (part.T @ (each / lengths)).reshape(len(radius), count, -1)
    dual = on_map * np.cos(theta) ** 3
    dual /= (dual * on_map) @ arcs[:, None]

    def kernels(at_radius: Floats, angular: Floats) -> Floats:
        """Shape (targets, map's latitudes, points)."""
        return dual.T.astype(at_radius.dtype) @ np.tensordot(angular.T.astype(at_radius.dtype), at_radius, 1)

    def is_on_target(point: int) -> np.ndarray:
        per_area = kernels(response[point] / np.maximum(radius, radius[1]).astype(np.float32), on_map)
        return np.diagonal(per_area[..., point]) > AT_TARGET * np.abs(per_area).max(axis=(1, 2))

    # Ripples of the kernels must not leave islands: a point counts only if most of its neighbours do.
    on_target = ndimage.median_filter(np.transpose([is_on_target(point) for point in range(len(radius))]), 5)
    at_targets = (hats(radius, TARGET_RADII).astype(np.float32) @ response.reshape(len(radius), -1)).reshape(
        -1, *response.shape[1:]
    )
    return {
        "tikhonov_sigma": errors(on_rays)[None],
        "tikhonov_sigma_map": errors(on_map),
        "constrained": on_target,
        "averaging_kernel_map": np.stack([kernels(each, on_rays) for each in at_targets], axis=1)[None],
    }
