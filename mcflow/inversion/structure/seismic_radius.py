"""The Sun's seismic radius, from its f modes.

If a model is shrunk at fixed mass, every frequency rises as R^(−3/2), c² as 1/R and ρ as 1/R³. The f modes
(n = 0) hardly depend on anything else, so their common ``shift`` = ln(ν / the model's ν) gives

    δR/R = −⅔ shift,        δ ln c² = ⅔ shift,        δ ln ρ = 2 shift

The frequencies also rise as √(GM). So where a model's GM is not the Sun's, δR/R gains ⅓ δ ln GM.
"""

import numpy as np

from mcflow.common.arrays import Floats, Ints

#: With fewer f modes than this, the radius is not measured.
FEWEST_F_MODES = 5
#: The shift against a model whose radius is 0.3 Mm too large, as is usual. It stands in for a measured one.
USUAL_SHIFT = 6.5e-4


def f_mode_shift(n: Ints, difference: Floats) -> float:
    """The median of ``difference`` = ln(ν / the model's ν) over the f modes, or NaN if they are too few.

    ``n`` is each mode's radial order. Modes that were not observed have NaN for their difference.
    """
    of_f_modes = difference[(n == 0) & np.isfinite(difference)]
    if len(of_f_modes) < FEWEST_F_MODES:
        return np.nan
    return float(np.median(of_f_modes))


def radius_difference(shift: float, gm_difference: float = 0.0) -> float:
    """Return δR/R, the Sun's radius less the model's over the model's, from the f modes' frequencies.

    ``shift`` is their ln(ν / the model's ν), and ``gm_difference`` is ln(the Sun's GM / the model's).
    """
    return -2 / 3 * shift + gm_difference / 3


def rescaling_changes(shift: float) -> Floats:
    """The changes of ln c² and ln ρ, shape (2, 1), when a model shrinks until its ln ν rise by ``shift``."""
    return np.array([[2 / 3 * shift], [2 * shift]])
