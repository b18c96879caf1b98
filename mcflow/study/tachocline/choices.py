"""The analyst's choices that are changed, one at a time, to see how the fitted tachocline moves."""

from collections.abc import Sequence
from dataclasses import replace

from mcflow.inversion.methods.interface import Method
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.study.inputs.records import Modes
from mcflow.study.invert.choices import COEFFICIENTS_2D, Change
from mcflow.study.tachocline.fits import FitVariant

#: The systematic error is left out, and made as large as the worst that is thought of.
SYSTEMATIC_FACTORS = (0.0, 5.0)
#: The modes over this degree, and those from this frequency in µHz, have the largest systematic errors.
HIGH_DEGREE = 120
HIGH_FREQUENCY = 3000
#: The modes under this degree have the fewest values of m.
LOW_DEGREE = 10


def list_variants(
    method: type[Method], as_set: FitVariant, modes: Modes, sets: Sequence[CoefficientSet]
) -> list[FitVariant]:
    """List the ways to fit the tachocline: first the user's, ``as_set``, then each with one change.

    A change is another prior or shape that the ``method`` offers, another size of systematic error, fewer
    modes, or fewer a-coefficients. Those that would make no difference to these ``modes`` and to ``sets``,
    each epoch's coefficients, are left out.
    """
    variants = [as_set]

    # Other priors and shapes.
    settings = {"background": as_set.background, "shape": as_set.shape}
    changes = [Change(key, value) for key, value in method.alternatives(settings)]
    if as_set.systematic:
        changes += [Change("systematic", as_set.systematic * factor) for factor in SYSTEMATIC_FACTORS]
    for change in changes:
        variants.append(replace(as_set, label=str(change), **{change.key: change.value}))

    # Fewer modes.
    selections = {
        f"l_max = {HIGH_DEGREE}": modes.l <= HIGH_DEGREE,
        f"l_min = {LOW_DEGREE}": modes.l >= LOW_DEGREE,
        f"nu_max = {HIGH_FREQUENCY}": modes.frequency < HIGH_FREQUENCY,
    }
    for label, is_kept in selections.items():
        if is_kept.any() and not is_kept.all():
            variants.append(replace(as_set, label=label, kept_modes=is_kept))

    # Fewer coefficients.
    most_coefficients = max(data.sigma.shape[1] for data in sets)
    for count in COEFFICIENTS_2D:
        if count < most_coefficients:
            variants.append(replace(as_set, label=f"coefficients = {count}", count=count))
    return variants
