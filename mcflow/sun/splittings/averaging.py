"""The weighted mean of several independent files of splittings.

For one mode and coefficient, with the value a_e and the error σ_e in file e:

    weight_e = 1/σ_e²,  or 0 where the coefficient is not determined
    variance = 1 / Σ weight_e
    mean     = variance Σ weight_e a_e

Where a file has the covariance C_e of a mode's odd coefficients i and j, that of the means is

    C_ij = variance_i (Σ weight_ei C_eij weight_ej) variance_j
"""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import PathOrMemory
from mcflow.sun.mode_numbers import mode_rows, union_of_modes
from mcflow.sun.splittings.splittings import Splittings


def weighted_mean(files: Sequence[Splittings]) -> Splittings:
    """The mean of independent files of splittings with weights 1/error², per mode and coefficient.

    It has every mode of any file, sorted by l and n, at the plain mean of the mode's frequencies.
    """
    _check_can_average(files)
    if len(files) == 1:
        return files[0]

    l, n = union_of_modes((file.l, file.n) for file in files)
    rows_by_file = [mode_rows(l, n, file.l, file.n) for file in files]

    shape = len(l), max(file.errors.shape[1] for file in files)
    total_weight = np.zeros(shape)
    weighted_sum = np.zeros(shape)
    for file, rows in zip(files, rows_by_file, strict=True):
        weight = _inverse_variances(file.errors)
        total_weight[rows, : weight.shape[1]] += weight
        weighted_sum[rows, : weight.shape[1]] += weight * file.coefficients
    variance = np.divide(1, total_weight, out=np.zeros(shape), where=total_weight > 0)

    covariance = None
    if any(file.covariance is not None for file in files):
        covariance = _covariance_of_means(files, rows_by_file, variance[:, ::2])

    joined_hashes = "".join(sorted(file.sha256 for file in files))
    distinct_notes = dict.fromkeys(note for file in files for note in file.notes)
    return Splittings(
        path=Path(f"mean of {len(files)} files"),
        format="mean",
        sha256=hashlib.sha256(joined_hashes.encode()).hexdigest(),
        l=l,
        n=n,
        frequency=_mean_frequencies(files, rows_by_file, len(l)),
        line=np.zeros(len(l), dtype=np.int64),
        coefficients=weighted_sum * variance,
        errors=np.sqrt(variance),
        ready=files[0].ready,
        covariance=covariance,
        notes=tuple(distinct_notes),
    )


def _inverse_variances(errors: Floats) -> Floats:
    """The weights 1/error², with 0 where the error is 0, which marks a value as not determined."""
    return np.divide(1, errors**2, out=np.zeros(errors.shape), where=errors > 0)


def _covariance_of_means(files: Sequence[Splittings], rows_by_file: list[Ints], variance: Floats) -> Floats:
    """Compute the covariance of a₁, a₃, … as averaged over ``files`` with the weights 1/error².

    ``rows_by_file`` gives, for each file, the index of each of its modes among the averaged ones.
    ``variance`` (mode, odd coefficient) is the variance of each mean. Returns (mode, odd, odd), in nHz².
    """
    mode_count, odd_count = variance.shape
    weighted_sum = np.zeros((mode_count, odd_count, odd_count))
    for file, rows in zip(files, rows_by_file, strict=True):
        weight = _inverse_variances(file.errors)[:, ::2]
        size = weight.shape[1]
        weighted_sum[rows, :size, :size] += (
            weight[:, :, None] * file.odd_covariance(size) * weight[:, None, :]
        )
    return variance[:, :, None] * weighted_sum * variance[:, None, :]


def _mean_frequencies(files: Sequence[Splittings], rows_by_file: list[Ints], mode_count: int) -> Floats:
    """Each mode's unweighted mean frequency over the files, in µHz; NaN if no file gives one.

    `rows_by_file` gives the row of each file's modes in the result.
    """
    total = np.zeros(mode_count)
    file_count = np.zeros(mode_count)
    for file, rows in zip(files, rows_by_file, strict=True):
        total[rows] += np.nan_to_num(file.frequency)
        file_count[rows] += np.isfinite(file.frequency)
    return np.divide(total, file_count, out=np.full(mode_count, np.nan), where=file_count > 0)


def _check_can_average(files: Sequence[Splittings]) -> None:
    """Raise McflowError unless these files of splittings can be averaged.

    There must be at least one, and no data may come twice. Files of a-coefficients cannot be mixed with files
    that give just one splitting per mode.
    """
    if not files:
        raise McflowError("There are no data files to average.")

    path_by_digest: dict[str, PathOrMemory] = {}
    for file in files:
        if file.ready != files[0].ready:
            raise McflowError(
                f"{files[0].path} and {file.path} cannot be averaged: one holds ready splittings and the "
                "other a-coefficients."
            )
        if file.digest in path_by_digest:
            raise McflowError(
                f"{path_by_digest[file.digest]} and {file.path} hold the same data: their mean would "
                "understate the errors."
            )
        path_by_digest[file.digest] = file.path
