"""Choosing λ̄ and λ_θ for each data set, from Tikhonov's solution.

For one ratio of the two, one eigendecomposition makes any λ̄ cheap, as in one dimension. The marginal
likelihood picks among a few ratios.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.inversion.lambdas import Scan, Strategy, Trials, reml
from mcflow.inversion.methods.artur2d.problem import WEAK, Problem2D
from mcflow.inversion.reproducible import product
from mcflow.inversion.tikhonov import Data

#: The trial values of λ_θ / λ̄, for first derivatives. Second ones take them 30 times as large.
RATIOS, SECOND = 2.0 ** np.arange(-3, 6), 30


@dataclass(frozen=True)
class Weights:
    """One of each for each data set. ``spectrum`` is the trial ratio nearest that of the two."""

    lam: Floats
    lam_theta: Floats
    collapsed: Bools
    at_bound: Bools
    spectrum: Ints


class Spectrum:
    """Tikhonov's solution at one ratio.

    ``shapes`` are what each eigenvector adds to some ``readings`` of x.
    """

    def __init__(self, problem: Problem2D, kept: Bools, ratio: float, readings: Floats) -> None:
        spread, gram = problem.spread(ratio, kept)
        power, vectors = (each[..., ::-1] for each in linalg.eigh(gram, driver="evd"))
        self.size, self.order = problem.size, problem.penalties.order
        self.singular, self.vectors = np.sqrt(np.maximum(power, 0)), np.ascontiguousarray(vectors)
        self.trials, self.shapes = Trials(self), readings @ spread.reshape(len(gram), -1).T @ vectors


class Chooser:
    """Chooses weights for data whose errors are those of the design."""

    def __init__(self, problem: Problem2D, readings: Floats) -> None:
        self.kept = problem.strength > WEAK * problem.strength.max()
        self.ratios = RATIOS * (SECOND if problem.penalties.order == 2 else 1)
        self.spectra = [Spectrum(problem, self.kept, ratio, readings) for ratio in self.ratios]

    def scans(self, beta: Floats, rest: Floats, exact: bool) -> list[Scan]:
        rest, strong = rest + np.square(beta[:, ~self.kept]).sum(axis=1), beta[:, self.kept]
        return [
            Scan(each.trials, Data(product(strong, each.vectors), rest, rest), exact) for each in self.spectra
        ]

    def choose(self, scans: list[Scan], radial: Strategy, latitudinal: Strategy, scale: float) -> Weights:
        """Both strategies start from the likeliest ratio."""
        best = np.argmin([reml(scan).min(axis=1) for scan in scans], axis=0)
        lam, likeliest = np.empty((2, len(best)))
        collapsed, at_bound = np.empty((2, len(best)), bool)
        radial = radial if radial.criterion else Strategy(None, radial.factor * scale)
        for index in np.unique(best):
            which = best == index
            lam[which], collapsed[which], at_bound[which] = (
                each[which] for each in radial.choose(scans[index])
            )
            likeliest[which] = scans[index].likeliest[0][which]
        lam_theta = latitudinal.factor * (
            self.ratios[best] * likeliest if latitudinal.criterion else scale + 0 * lam
        )
        nearest = np.abs(np.log(lam_theta / lam / self.ratios[:, None])).argmin(axis=0)
        return Weights(lam, lam_theta.astype(np.float32).astype(float), collapsed, at_bound, nearest)

    def error(self, weights: Weights, of_readings: Floats, part: slice) -> Floats:
        """The formal error of a sum of some readings, with the weights ``of_readings`` for each data set."""
        found = np.empty(len(weights.lam))
        for index in np.unique(weights.spectrum):
            spectrum, which = self.spectra[index], weights.spectrum == index
            gains = product(of_readings, spectrum.shapes[part]) / (
                spectrum.singular**2 + weights.lam[:, None] ** 2
            )
            found[which] = np.linalg.norm(gains[which], axis=1)
        return found
