"""One epoch, or all of them together, as a problem for the forward fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats, Ints
from mcflow.common.memo import Memo
from mcflow.inversion.tachocline.background import variation_root
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import Marginal
from mcflow.inversion.two_d.design import Design2D
from mcflow.inversion.two_d.joint import JointDesign
from mcflow.inversion.two_d.kernels import Response
from mcflow.inversion.two_d.scatter import LAGS, Scatter
from mcflow.study.inputs.coefficients import CoefficientSet


class Factorisations:
    """Data sets with the same modes and errors, as simulated ones have, share these."""

    def __init__(self, response: Response) -> None:
        self.response, self._designs, self._marginals = response, Memo(8), Memo(40)

    def design(self, data: CoefficientSet) -> Design2D:
        return self._designs(data.design_key, lambda: data.design(self.response))

    def marginal(self, design: Design2D | JointDesign, *settings: float) -> tuple[Marginal, TachoclineFitter]:
        """``settings`` are the arguments of `Marginal`."""

        def make() -> tuple[Marginal, TachoclineFitter]:
            marginal = Marginal(design, *settings)  # type: ignore[arg-type]
            return marginal, TachoclineFitter(marginal.kernel)

        return self._marginals((design, settings), make)


@dataclass(frozen=True)
class Misfit:
    """What no rotation explains in a data set, in units of its stated errors."""

    residuals: Floats
    freedom: int

    @property
    def reduced_chi2(self) -> float:
        return float(np.square(self.residuals).sum() / self.freedom) if self.freedom > 0 else np.nan

    @property
    def scale(self) -> float:
        """The factor on the errors. It never shrinks them, and has the two decimals that it is known to."""
        return round(float(np.sqrt(np.fmax(self.reduced_chi2, 1))), 2)


def misfit(design: Design2D, data: CoefficientSet) -> Misfit:
    return Misfit(design.free_residuals(data.values), design.noise.size - design.noise.rank)


class Problem:
    """Data sets that share one tachocline, each with its errors times its scale."""

    def __init__(self, sets: Sequence[CoefficientSet], scales: Sequence[float], made: Factorisations) -> None:
        self.sets, self.scales, self._made = sets, scales, made
        self.designs = [made.design(each) for each in sets]
        self.joint = JointDesign(self.designs, scales, variation_root) if len(sets) > 1 else None
        self.count = max(design.count for design in self.designs)

    @cached_property
    def _own_moments(self) -> list[Floats]:
        return [design.moments(each.values) for design, each in zip(self.designs, self.sets, strict=True)]

    def moments(self, count: int) -> Floats:
        return (
            self._own_moments[0][:count]
            if self.joint is None
            else self.joint.moments(self._own_moments, count)
        )

    def reduced(
        self, roughness: float, count: int | None = None
    ) -> tuple[Marginal, TachoclineFitter, Floats]:
        """With the data that the fitter takes, as a batch of one."""
        design, scale = (self.designs[0], self.scales[0]) if self.joint is None else (self.joint, 1.0)
        marginal, fitter = self._made.marginal(design, roughness, scale, count or self.count)
        return marginal, fitter, np.append(marginal.z(self.moments(len(marginal.to_z))), 0)[None]

    def noise_covariance(self, marginal: Marginal, scatter: Scatter | None, band: Ints) -> Floats:
        """That of z. It is the unit matrix if the errors are what the weights assume."""
        orders, total = marginal.kernel.orders, np.eye(len(marginal.kernel.orders))
        for index, (data, scale) in enumerate(zip(self.sets, self.scales, strict=True)):
            if scatter is None and data.correlation is None:
                continue
            maps = [
                self._map(marginal, index, s) for s in range(min(len(marginal.to_z), data.sigma.shape[1]))
            ]
            for s, t in np.ndindex(len(maps), len(maps)):
                if scatter is not None:
                    true = scatter.covariance(band[data.rows], abs(s - t)) if abs(s - t) <= LAGS else 0
                else:
                    true = scale**2 * data.correlation[:, s, t]  # type: ignore[index]
                total[np.ix_(orders == s, orders == t)] += maps[s] * (true - scale**2 * (s == t)) @ maps[t].T
        return total

    def _map(self, marginal: Marginal, index: int, s: int) -> Floats:
        """From one data set's values of one coefficient, over their stated errors, to z."""
        to_z = marginal.to_z[s] @ marginal.design.factors(s).to_y / marginal.scale
        return (to_z if self.joint is None else to_z @ self.joint.mixing(index, s)[1]) @ self.designs[
            index
        ].matrix(s).T


def repeat_covariance(marginal: Marginal) -> Floats:
    """That of z between epochs: their noise and their own flows, but not the background that they share."""
    roots = [
        np.hstack([to_z, to_z @ marginal.triangle(s) @ variation_root(s)])
        for s, to_z in enumerate(marginal.to_z)
    ]
    return linalg.block_diag(*(root @ root.T for root in roots))
