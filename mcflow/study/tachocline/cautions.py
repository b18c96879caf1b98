"""What should make a reader doubt a fitted tachocline."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np
import xarray as xr

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.statistics import MEDIAN_SQUARE
from mcflow.analysis.tachocline.answer import answer_of
from mcflow.common.flags import ADVICE, Flag
from mcflow.study.inputs.records import Epoch
from mcflow.sun.splittings import days_of, epoch_of

#: Residuals of independent epochs correlate by about 0.02. A fifth of the days in common gives 0.45.
SHARED_NOISE = 0.15
#: Chance gives a caution of a move this seldom, and one of a misfit as seldom again.
UNLIKELY = 0.02
#: Chance gives no residual this many σ off, even in a long series.
WILD = 6


def cautions(results: xr.Dataset, epochs: Sequence[Epoch]) -> list[str]:
    """One sentence or two for each."""
    of_epochs = [*_of_overlaps(results, epochs), *_of_unlike_files(epochs)]
    return [*_of_flags(results), *_of_outliers(results), *of_epochs, *_of_tests(results)]


def _of_flags(results: xr.Dataset) -> Iterator[str]:
    status = int(answer_of(results).status)
    for flag in Flag(status) & SERIOUS:
        yield f"The fit is flagged: {ADVICE[flag]}."
    if status & Flag.FIT_AT_BOUND:
        yield "The fitted centre or width ended on a bound, so the errors are not to be trusted."
    if "epoch" in results.dims and (count := np.count_nonzero(results.status & SERIOUS.value)):
        yield f"{count} of {results.epoch.size} epochs give no answer alone. They count in the joint one."


def _of_outliers(results: xr.Dataset) -> Iterator[str]:
    squares = results.residual**2
    typical = np.maximum(squares.median(["mode", "coefficient"]) / MEDIAN_SQUARE, 1)
    wild = squares > WILD**2 * typical
    if (share := float(squares.where(wild).sum() / (typical * results.values_used).sum())) > 0.1:
        yield (
            f"A few values ({int(wild.sum()):,}) miss by over {WILD} σ and add {share:.0%} to χ². They pull "
            "the fit and inflate its errors. observations.clip = 4 leaves them out."
        )


def _of_overlaps(results: xr.Dataset, epochs: Sequence[Epoch]) -> Iterator[str]:
    if len(epochs) < 2:
        return
    paths = [each.splittings.path for each in epochs]
    residuals = results.residual.fillna(0).values.reshape(len(epochs), -1)
    products = residuals @ residuals.T
    sizes = np.diag(products).clip(min=0.25 * results.values_used.values)  # data without noise share none
    shared = products > SHARED_NOISE * np.sqrt(np.outer(sizes, sizes))
    spans = {
        i: (start, start + timedelta(days_of(path)))
        for i, path in enumerate(paths)
        if (start := epoch_of(path))
    }
    for i, (start, end) in spans.items():
        shared[i, [j for j, other in spans.items() if other[0] < end and start < other[1]]] = True
    if len(pairs := np.argwhere(np.triu(shared, 1))):
        more = f", and so do {len(pairs) - 1:,} more pairs" if len(pairs) > 1 else ""
        yield (
            f"{paths[pairs[0, 0]].name} and {paths[pairs[0, 1]].name} overlap, by their dates or by their "
            f"noise{more}. The joint errors are then too small, and the tests of constancy do not hold. "
            "Leave one of each pair out."
        )


def _of_unlike_files(epochs: Sequence[Epoch]) -> Iterator[str]:
    ends = {2 * each.splittings.summable - 1: each.splittings.path.name for each in epochs}
    if len(ends) > 1:
        yield (
            f"{ends[min(ends)]} stops at a{min(ends)}, and {ends[max(ends)]} at a{max(ends)}. The tests "
            "allow for that, but such fits have different systematic errors, so a change between them need "
            "not be the Sun's."
        )


def _of_tests(results: xr.Dataset) -> Iterator[str]:
    answer = answer_of(results)
    if "width_lower" not in answer or int(answer.status) & SERIOUS:
        return
    for name, quantity in {"width": "width", "r_c": "centre"}.items():
        if choices := answer.choice.values[answer[f"{name}_move_p"].values <= UNLIKELY].tolist():
            yield f"The {quantity} moves further than chance allows with {', '.join(choices)}."
    is_unlikely = answer.misfit_p.values <= UNLIKELY
    for choice in answer.choice.values[1:][is_unlikely[1:]]:
        yield f'The data prefer another shape. Fit it with inversion.shape = "{choice.split()[-1]}".'
    if is_unlikely[0]:
        yield (
            "The layer fits the data worse than chance allows. They hold structure or systematic errors that "
            "the interval does not allow for."
        )
