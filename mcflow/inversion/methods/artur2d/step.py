"""The linear system of one step: (P + TᵀT) dx = pull, by preconditioned conjugate gradients.

The steps are those of the exact problem, and the preconditioner only sets their cost. Making one costs as
much as ten iterations, so each serves for as long as it keeps them few.
"""

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.compiled import compiled
from mcflow.inversion.methods.artur2d import operators as o
from mcflow.inversion.methods.artur2d.operators import Matrices, mix
from mcflow.inversion.methods.artur2d.preconditioner import Preconditioner, ease, prepare
from mcflow.inversion.simd.algebra import dot, largest, vectors
from mcflow.inversion.simd.lanes import LANES

#: A row goes into the preconditioner if its strength is this share of the weights.
BENDS = 0.3
#: A preconditioner is made anew once its age has cost so many iterations.
WORN = 2
MOST_ITERATIONS = 200
#: A stiffness is raised to the first of these, and in the preconditioner to the second, or it would be lost
#: in rounding.
SOFTEST, SOFTEST_INVERTED = 1e-9, 1e-5


class Stepper:
    """Takes the steps of one data set.

    The iterations stop when the residual has shrunk by ``accuracy``. A step under ``small`` may be the last,
    and must not be small for want of iterations, so it gets that accuracy squared.
    """

    def __init__(self, m: Matrices, beta: Floats, lams: Floats, accuracy: float, small: float = 0) -> None:
        lam, lam_theta = lams
        self.m, self.beta, self.lams, self.stop = m, beta, (lam, lam_theta), (accuracy, float(small))
        strong = np.r_[0, np.cumsum(m.strength > BENDS * np.sqrt(lam * min(lam, lam_theta)))]
        self.ends = np.maximum(m.starts[:-1] + np.diff(strong[m.starts]), 1)
        self.wear = WORN

    def __call__(self, x: Floats, force: Floats, stiffness: Floats) -> Floats:
        """``force`` is half the radial penalty's gradient, at each radius and latitude."""
        stiffness = np.maximum(stiffness, SOFTEST)
        if is_new := self.wear >= WORN:
            self.stiffness = np.maximum(stiffness, SOFTEST_INVERTED)
            self.by = prepare(self.m, self.stiffness, *self.lams, self.ends)
        posed = (self.beta, *self.lams, x, force, stiffness - self.stiffness)
        found, iterations = _solve(self.m, self.by, *posed, *self.stop)
        if is_new:
            self.fewest, self.wear = iterations, 0
        self.wear += max(iterations - self.fewest, 0)
        return found


@compiled
def _solve(
    m: Matrices,
    by: Preconditioner,
    beta: Floats,
    lam: float,
    lam_theta: float,
    start: Floats,
    force: Floats,
    stiffer: Floats,
    accuracy: float,
    small: float,
) -> tuple[Floats, int]:
    """The step, and its iterations. The penalty is ``stiffer`` than the preconditioner has it."""
    rows, latitudes, lasts = (by.p.blocks + 1) * m.side // LANES, len(m.angular), m.starts[1:]
    x, pull, eased, direction, held, bent, spare, work = vectors(8 * rows)[: 8 * rows].reshape(8, -1)
    values, rays = np.empty(len(m.rows) + LANES), np.empty((len(m.stencil), m.onto_rays.shape[1]))
    for point, place in enumerate(m.places):
        for s in range(start.shape[1]):
            x[place + s] = start[point, s]
    o.quadratic_pull(m, x, lam, lam_theta, work, pull)
    o.radial_pull(m, force.reshape(-1, latitudes), -(lam**2), work, pull)
    o.forward(m, m.rows, m.starts, lasts, x, work, values)
    for i in range(len(beta)):
        values[i] -= beta[i]
    o.backward(m, m.rows, m.starts, lasts, values, -1.0, work, pull)

    x[:] = first = last = 0.0
    for iteration in range(MOST_ITERATIONS):
        ease(m, by, pull, spare, work, values, eased)
        left = dot(pull, 0, eased, 0, rows)
        first = first if iteration else left
        if not first >= 0:  # rounding has ruined the preconditioner, and a step of 0 would pass for the last
            x[:] = np.nan
            break
        if left <= accuracy**4 * first or (left <= accuracy**2 * first and largest(x) >= small):
            break
        # The preconditioner's matrix makes ``pull`` of ``eased``. So only what it lacks needs a product.
        mix(direction, 1.0, eased, left / last if iteration else 0.0, direction)
        mix(held, 1.0, pull, left / last if iteration else 0.0, held)
        mix(bent, 1.0, held, 0.0, held)
        o.forward(m, m.rough, by.ends, lasts, direction, work.view(np.float32), values)
        o.backward(m, m.rough, by.ends, lasts, values, 1.0, work.view(np.float32), bent)
        o.derivative(m, direction, work, rays)
        for g in range(len(rays)):
            for q in range(latitudes):
                rays[g, q] *= stiffer[np.uint64(g * latitudes + q)]
        o.radial_pull(m, rays, lam**2, work, bent)
        reach, last = left / dot(direction, 0, bent, 0, rows), left
        mix(x, 1.0, x, reach, direction)
        mix(pull, 1.0, pull, -reach, bent)
    found = np.empty_like(start)
    for point, place in enumerate(m.places):
        for s in range(start.shape[1]):
            found[point, s] = x[place + s]
    return found, iteration
