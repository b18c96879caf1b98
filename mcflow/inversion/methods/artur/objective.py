"""What ARTUR's two solvers minimise, and the form of their answer.

In the terms of `mcflow.inversion.tikhonov`, the paper's eq. 8 is

    J(u) = |β − B u|² + λ̄² δ² Σ c φ(t),        t = u / (δ √c)

    u      the unknown: the profile's derivative times √c
    c      the integration weights, ``problem.spacing``
    β      the rotated data, and B = S Vᵀ the matrix that predicts them
    φ      the penalty function, with the weight b(t) = φ′(t) / 2t; see `mcflow.inversion.penalties`
    λ̄      the weight of the penalty, ``lam``
    δ      the derivative above which edges are preserved, ``delta``

J is least where Bᵀ (β − B u) / λ̄² = b(t) u. With b = 1 that is Tikhonov's solution, where both solvers start.
"""

from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.inversion.tikhonov import TikhonovProblem


class Minimum(NamedTuple):
    """Where a solver ended, for each data set of a batch."""

    u: Floats  #: (batch, derivatives), the scaled derivative of the profile
    steps: Ints  #: (batch,), the number of steps, with Tikhonov's solution as the first
    converged: Bools  #: (batch,)


def t_per_u(problem: TikhonovProblem, delta: float) -> Floats:
    """Return the factors 1 / (δ √c) that turn the solvers' unknown u into the penalty's argument t.

    u is the profile's derivative times √c, where c are the integration weights of ``problem``. t is that
    derivative over the edge threshold δ, ``delta``. The shape is (derivatives,).
    """
    return 1 / (np.sqrt(problem.spacing) * delta)
