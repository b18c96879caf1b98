"""How often the tachocline's fit misses a lower χ² that 40 random starts find.

python -m benchmarks.global_minimum
"""

import numpy as np

from benchmarks.common import show
from benchmarks.synthetic import SUN, kernels_2d
from mcflow.common.arrays import Floats
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import Marginal
from mcflow.inversion.tachocline.shapes import SHAPES, Shape
from mcflow.inversion.two_d.design import Design2D
from mcflow.sun.mode_set import coefficient_errors, lowl_like

DATA_SETS = 200
#: Factors on the built-in errors.
SCALES = (1, 2.5)


def whole_design() -> Design2D:
    sigma = coefficient_errors(lowl_like(), 6)
    return Design2D(kernels_2d().on_grid(RADIUS), np.arange(len(sigma)), sigma)


def noisy(design: Design2D, marginal: Marginal, count: int, scale: float = 1.0) -> tuple[Floats, Floats]:
    """The y of some data sets, and what the fitter takes of each."""
    y = design.reduce(kernels_2d().predict(SUN))[0] / scale + design.noise.draw(3, range(count))[0]
    z = [y[:, part] @ to_z.T for to_z, part in zip(marginal.to_z, design.parts, strict=False)]
    return y, np.column_stack([*z, np.zeros(count)])


def missed(marginal: Marginal, data: Floats, shape: Shape) -> float:
    """The share of the fits whose χ² is more than 0.1 above the least."""
    fitter = TachoclineFitter(marginal.kernel)
    found = fitter(data, shape)
    assert found.converged.all()
    low, high = [0.6, 0.6, -0.05, 0, 0], [0.8, 0.8, 0.05, 23, 23]
    fitter._guesses = lambda *_: np.random.default_rng(0).uniform(low, high, (len(data), 40, 5))
    return float(np.mean(found.chi2 - fitter(data, shape).chi2 > 0.1))


def allowed(shape: Shape) -> float:
    return 0 if shape.one_width else 0.02


def main() -> None:
    design = whole_design()
    for scale in SCALES:
        marginal = Marginal(design, 1.0, scale)
        data = noisy(design, marginal, DATA_SETS, scale)[1]
        for name, shape in SHAPES.items():
            share = missed(marginal, data, shape)
            show(f"{name}, errors × {scale}", f"{share:.1%} missed", f"at most {allowed(shape):.0%}")


if __name__ == "__main__":
    main()
