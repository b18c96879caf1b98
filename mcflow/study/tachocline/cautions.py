"""What should make a reader doubt a fitted tachocline. Each caution is a sentence or two for the user."""

import json
from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np
import xarray as xr

from mcflow.analysis.calibration import width_mc_errors
from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.settling import unreached_precision
from mcflow.analysis.statistics import MEDIAN_SQUARE
from mcflow.analysis.tachocline.answer import answer_of
from mcflow.common.arrays import Bools
from mcflow.common.flags import ADVICE, Flag
from mcflow.common.in_memory import PathOrMemory
from mcflow.study.inputs.model_verdict import ModelVerdict, far_model_cautions
from mcflow.study.inputs.records import Epoch
from mcflow.study.tachocline.doubts import p_value_cautions
from mcflow.sun.splittings import days_of, epoch_of

#: Two epochs share noise if their residuals correlate by more than this. Independent epochs give about 0.02,
#: and a fifth of the days in common gives 0.45.
SHARED_NOISE_CORRELATION = 0.15
#: In that correlation, a residual's mean square counts as at least this, so data without noise share none.
LEAST_MEAN_SQUARE = 0.25
#: Chance gives no residual of this many σ, even in a long series.
WILD_SIGMAS = 6
#: Such residuals give a caution if they add more than this share to χ².
WILD_CHI2_SHARE = 0.1


def list_cautions(results: xr.Dataset, epochs: Sequence[Epoch], odd_counts: Sequence[int]) -> list[str]:
    """List every reason to doubt a fitted tachocline, each as a sentence or two for the user.

    ``results`` were fitted to the ``epochs``, whose files have ``odd_counts`` odd coefficients.
    """
    return [
        *_flag_cautions(results),
        *_model_cautions(results),
        *_outlier_cautions(results),
        *_overlap_cautions(results, epochs),
        *_unlike_file_cautions(epochs, odd_counts),
        *p_value_cautions(results),
        *_precision_cautions(results),
    ]


def _flag_cautions(results: xr.Dataset) -> Iterator[str]:
    """Yield a warning's text for each status flag that casts doubt on the fitted tachocline.

    Those are flags such as a failed fit, or a centre or width on its bound. With several epochs they are the
    joint fit's, and one more text counts any epochs that give no answer alone.
    """
    status = int(answer_of(results).status)
    for flag in Flag(status) & SERIOUS:
        yield f"The fit is flagged: {ADVICE[flag]}."
    if status & Flag.FIT_AT_BOUND:
        yield "The fitted centre or width ended on a bound, so the errors are not to be trusted."

    if "epoch" in results.dims:
        failed = np.count_nonzero(results.status & SERIOUS.value)
        if failed:
            total = results.epoch.size
            yield f"{failed} of {total} epochs give no answer alone. They count in the joint one."


def _model_cautions(results: xr.Dataset) -> Iterator[str]:
    """Yield a warning's text if the solar model may bias the tachocline's centre in ``results``.

    That is so if the model is uncorrected and far from the observed frequencies, or if those could not be
    used to test it.
    """
    verdict = ModelVerdict.stored_in(results.attrs)
    if verdict is not None and verdict.fault:
        yield verdict.describe()
    yield from far_model_cautions(results, answer_of(results).get("r_c_error"))


def _outlier_cautions(results: xr.Dataset) -> Iterator[str]:
    """Yield a caution if a few residuals far beyond chance make up much of χ²."""
    by_epoch = results.residual.values.reshape(results.values_used.size, -1)
    wild_squares = []
    expected_chi2 = 0.0
    for residuals in by_epoch:
        squares = residuals[np.isfinite(residuals)] ** 2
        if not len(squares):  # the epoch's fit failed
            continue

        # The median measures the epoch's variance, so errors that are all too small make no value an outlier.
        variance = max(np.median(squares) / MEDIAN_SQUARE, 1)
        wild_squares += squares[squares > WILD_SIGMAS**2 * variance].tolist()
        expected_chi2 += variance * len(squares)

    added_share = sum(wild_squares) / expected_chi2 if wild_squares else 0
    if added_share > WILD_CHI2_SHARE:
        yield (
            f"A few values ({len(wild_squares):,}) have residuals of over {WILD_SIGMAS} σ and add "
            f"{added_share:.0%} to χ². They pull the fit and inflate its errors. "
            "observations.clip = 4 leaves them out."
        )


def _overlap_cautions(results: xr.Dataset, epochs: Sequence[Epoch]) -> Iterator[str]:
    """Yield a caution if any two epochs cover the same days, to judge by their dates or their residuals."""
    if len(epochs) < 2:
        return
    paths = [epoch.splittings.path for epoch in epochs]
    overlaps = _pairs_that_share_noise(results) | _pairs_that_share_days(paths)
    pairs = np.argwhere(np.triu(overlaps, 1))
    if not len(pairs):
        return

    first, second = pairs[0]
    others = f", and so do {len(pairs) - 1:,} more pairs" if len(pairs) > 1 else ""
    yield (
        f"{paths[first].name} and {paths[second].name} overlap, by their dates or by their noise{others}. "
        "The joint errors are then too small, and the tests of constancy do not hold. "
        "Leave one of each pair out."
    )


def _pairs_that_share_noise(results: xr.Dataset) -> Bools:
    """Tell for each two epochs whether their residuals are correlated, shape (epochs, epochs)."""
    residuals = results.residual.fillna(0).values.reshape(results.epoch.size, -1)
    products = residuals @ residuals.T
    sums_of_squares = np.diag(products).clip(min=LEAST_MEAN_SQUARE * results.values_used.values)
    return products > SHARED_NOISE_CORRELATION * np.sqrt(np.outer(sums_of_squares, sums_of_squares))


def _pairs_that_share_days(paths: Sequence[PathOrMemory]) -> Bools:
    """Tell for each two files whether the dates in their names overlap, shape (files, files)."""
    spans = {}
    for index, path in enumerate(paths):
        start = epoch_of(path)
        if start:
            spans[index] = (start, start + timedelta(days_of(path)))

    overlaps = np.zeros((len(paths), len(paths)), bool)
    for i, (start, end) in spans.items():
        for j, (other_start, other_end) in spans.items():
            overlaps[i, j] = other_start < end and start < other_end
    return overlaps


def _unlike_file_cautions(epochs: Sequence[Epoch], odd_counts: Sequence[int]) -> Iterator[str]:
    """Yield a caution if the epochs' files differ in ``odd_counts``, their numbers of odd coefficients."""
    file_by_last_j = {
        2 * count - 1: epoch.splittings.path.name for epoch, count in zip(epochs, odd_counts, strict=True)
    }
    if len(file_by_last_j) > 1:
        lowest = min(file_by_last_j)
        highest = max(file_by_last_j)
        yield (
            f"{file_by_last_j[lowest]} stops at a{lowest}, and {file_by_last_j[highest]} at a{highest}. The "
            "tests allow for that, but such fits have different systematic errors, so a change between them "
            "need not be the Sun's."
        )


def _precision_cautions(results: xr.Dataset) -> list[str]:
    """List one warning if the limits on the tachocline's width have too large a Monte-Carlo error.

    That is one above the workflow's ``precision``, which happens when the realizations reach their cap.
    Otherwise the list is empty.
    """
    answer = answer_of(results)
    if "width_lower" not in answer:
        return []
    precision = json.loads(results.attrs["workflow"])["precision"]
    return unreached_precision(width_mc_errors(answer), precision, "the limits on the width")
