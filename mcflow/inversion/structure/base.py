"""The base of the convection zone and the depth of mixing, from their posterior on a grid of trials."""

import numpy as np
from scipy.special import ndtr

from mcflow.common.arrays import Floats
from mcflow.inversion.reproducible import product
from mcflow.inversion.structure.reduction import whitening

#: The data are kept in so many directions, which is over twice as many as tell the trials apart.
DIRECTIONS = 48
#: So many data sets meet all the trials at a time, which bounds the memory.
AT_ONCE = 64


class BaseFitter:
    """A trial's data are ``response`` × (thermal + factor × composition + wiggles), plus the ``free`` terms.

    The factor is 1 with an rms of ``doubt``. It is integrated out exactly, like the wiggles and the free
    terms, which are Gaussian too. The shapes are those of `mcflow.sun.mixing.Trials`, and ``prior`` is over
    the depths.
    """

    def __init__(
        self,
        response: Floats,
        free: Floats,
        thermal: Floats,
        composition: Floats,
        wiggles: Floats,
        doubt: float,
        prior: Floats,
    ) -> None:
        white = whitening(free)
        directions = np.linalg.svd(white @ response, full_matrices=False)[0][:, :DIRECTIONS]
        self.to_z, self.doubt = white @ directions, doubt
        to_z = response.T @ self.to_z
        self.shape = composition.shape[:-1]
        self.white = np.array([whitening((each @ to_z).T) for each in wiggles])
        self.thermal = thermal @ to_z
        self.composition = composition.reshape(len(thermal), -1, len(to_z)) @ to_z @ self.white
        self.power = np.square(self.composition).sum(axis=-1)
        self.occam = (
            np.linalg.slogdet(self.white)[1][:, None]
            - np.log1p(doubt**2 * self.power) / 2
            + np.repeat(np.log(prior), self.shape[2])
        )

    def chi2(self, z: Floats) -> Floats:
        """Of each trial, shape (batch, base, depth × form)."""
        found = np.empty((len(z), *self.power.shape))
        for i, (power, composition) in enumerate(zip(self.power, self.composition, strict=True)):
            left = product(z - self.thermal[i], self.white[i])
            along = product(left, composition.T) - power
            plain = np.square(left).sum(axis=1, keepdims=True) - 2 * along - power
            found[:, i] = plain - along**2 / (self.doubt**-2 + power)
        return found

    def log_posterior(self, z: Floats) -> Floats:
        """Up to a constant, shape (batch, base, depth, form)."""
        return (self.occam - self.chi2(z) / 2).reshape(len(z), *self.shape)

    def posterior(self, z: Floats) -> Floats:
        """With the forms integrated out, shape (batch, base, depth)."""
        parts = (self.log_posterior(z[i : i + AT_ONCE]) for i in range(0, len(z), AT_ONCE))
        return np.concatenate(
            [_weights(each.reshape(len(each), -1)).reshape(each.shape).sum(axis=-1) for each in parts]
        )

    def drawn(self, log_chance: Floats, quantiles: Floats) -> tuple[np.ndarray, ...]:
        """The base, the depth and the form of the trials at these quantiles, as indices."""
        running = np.cumsum(_weights(log_chance.ravel()))
        return np.unravel_index(np.searchsorted(running, quantiles * running[-1]), self.shape)

    def simulated(self, log_chance: Floats, noise: Floats) -> tuple[Floats, np.ndarray]:
        """The z of trials drawn by their chance, and their bases, from DIRECTIONS + 2 unit noises."""
        base, depth, form = self.drawn(log_chance, ndtr(noise[:, -1]))
        rest = depth * self.shape[2] + form
        white = (
            self.composition[base, rest] * (1 + self.doubt * noise[:, -2:-1]) + noise[:, : self.to_z.shape[1]]
        )
        z = self.thermal[base] + np.linalg.solve(self.white[base], white[..., None])[..., 0]
        return z, base


def _weights(logs: Floats) -> Floats:
    found = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -100))
    return np.asarray(found / found.sum(axis=-1, keepdims=True))
