"""The changes of a solar model that give it the observed frequencies, as far as rotational kernels need.

The radius comes first. Shrinking a model raises every ln ν by the same ``shift``, which the f modes measure.
What is left is inverted for u₀ = δ ln c² and u₁ = δ ln ρ, as in `reduction`:

    ln(ν / the model's ν) − shift = ∫ K₀ u₀ dx + ∫ K₁ u₁ dx + F(ν) / inertia

The outermost layers cannot be told from the surface term F. So above `HELD_FROM` both changes keep their
value there, and u₀ fades to 0 at `FADED_AT`.

The noise of the frequencies hardly matters here. So a sample of the modes is enough, and all get typical
errors, which makes the result the same for formats that state errors and those that do not.
"""

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.structure.correction import HELD_FROM, HOPELESS, changes_under_the_surface
from mcflow.inversion.structure.grid import UNIT
from mcflow.inversion.structure.linear import LinearStructureFit
from mcflow.inversion.structure.reduction import SOUND_SPEED
from mcflow.inversion.structure.seismic_radius import f_mode_shift

#: Above this frequency, in µHz, the surface term depends on more than the frequency.
HIGHEST_FREQUENCY = 3500.0
#: The sample has at most so many p modes, and so many f modes.
MOST_P_MODES = 600
MOST_F_MODES = 20
#: Without f modes, so many p modes of the lowest frequencies give the radius. The surface moves them least.
LOWEST_MODES = 20

#: In a year of data, a frequency's error is this many µHz at best.
LEAST_ERROR = 0.02
#: It grows as the fourth power of the frequency from about the first, in µHz, since the peaks get broader.
#: It also grows under about the second degree, since a mode has fewer values of m.
BROAD_PEAKS_FREQUENCY = 2500.0
FEW_M_DEGREE = 10

#: Above this radius the sound speed stays the model's, so that its atmosphere and cut-off do too.
FADED_AT = 0.997

#: The sound speed between these radii decides where the tachocline is found.
LAYER = (0.6, 0.75)
#: An error of up to this in the layer's mean δc²/c² moves the tachocline by under 0.0005 R.
LARGEST_ERROR = 1.5e-3


def sample_modes(l: Ints, n: Ints, frequency: Floats) -> Ints:
    """Pick a sample of modes that is enough to correct a solar model, and return their indices.

    It has some f modes, and p modes that turn at all depths, all under `HIGHEST_FREQUENCY`. ``l`` and ``n``
    are each mode's degree and radial order, and ``frequency`` is in µHz.
    """
    by_depth = np.argsort(frequency / (l + 0.5), kind="stable")
    by_depth = by_depth[frequency[by_depth] < HIGHEST_FREQUENCY]
    f_modes = by_depth[n[by_depth] == 0]
    p_modes = by_depth[n[by_depth] > 0]
    return np.concatenate([_evenly_spaced(f_modes, MOST_F_MODES), _evenly_spaced(p_modes, MOST_P_MODES)])


def _evenly_spaced(indices: Ints, most: int) -> Ints:
    """Return at most ``most`` of the ``indices``, evenly spaced from the first to the last."""
    count = min(most, len(indices))
    return indices[np.linspace(0, len(indices) - 1, count).round().astype(int)]


def typical_relative_errors(l: Ints, frequency: Floats) -> Floats:
    """Return a typical error σ_ν / ν for each mode of degree ``l`` and ``frequency`` in µHz.

    It is a formula for about a year of data. The fit scales it up to the actual scatter.
    """
    of_peak_width = np.hypot(1, (frequency / BROAD_PEAKS_FREQUENCY) ** 4)
    of_degree = np.sqrt(1 + FEW_M_DEGREE / (l + 0.5))
    return np.asarray(LEAST_ERROR * of_peak_width * of_degree / frequency)


def radius_shift(n: Ints, frequency: Floats, difference: Floats) -> float:
    """Estimate the common rise of every ln ν that would give a solar model the observed radius.

    It is the median of ``difference``, each mode's ln(ν / the model's ν), over the f modes, whose radial
    order ``n`` is 0. If they are too few, the modes of lowest ``frequency`` are used.
    """
    shift = f_mode_shift(n, difference)
    if np.isfinite(shift):
        return shift
    return float(np.median(difference[np.argsort(frequency)[:LOWEST_MODES]]))


def is_of_a_like_star(fit: LinearStructureFit) -> bool:
    """Tell whether the fitted frequencies could come from a star like the solar model.

    They could if ``fit`` keeps the interior's |δc²/c²| and |δρ/ρ| under the limits `HOPELESS`. Frequencies
    made up from a formula need an absurd change.
    """
    largest_changes = UNIT * np.abs(fit.smooth.profiles[:, fit.grid.is_interior]).max(axis=1)
    return bool((largest_changes < HOPELESS).all())


def determines_layer(fit: LinearStructureFit) -> bool:
    """Tell whether ``fit`` gives the sound speed near the tachocline well enough to correct a model.

    It does if the mean δc²/c² from 0.6 to 0.75 R☉ has a formal error under `LARGEST_ERROR`.
    """
    radius = fit.grid.radius
    is_in_layer = (radius > LAYER[0]) & (radius < LAYER[1])
    root_of_mean = fit.smooth.covariance_roots[SOUND_SPEED][:, is_in_layer].mean(axis=1)
    return bool(UNIT * np.linalg.norm(root_of_mean) < LARGEST_ERROR)


def changes_to_apply(fit: LinearStructureFit, x: Floats) -> Floats:
    """Return the changes of ln c² and ln ρ that correct a solar model, at radii ``x``: (2, len(x)).

    They come from ``fit``, an inversion of the frequencies, which cannot tell the outermost layers from the
    surface term. So above 0.98 R☉ both keep their value there, and that of ln c² then fades to 0 at 0.997 R☉.
    """
    sound_speed, density = (np.interp(x, fit.grid.x, change) for change in changes_under_the_surface(fit))
    fading = np.interp(x, [HELD_FROM, FADED_AT], [1, 0])
    return np.array([fading * sound_speed, density])
