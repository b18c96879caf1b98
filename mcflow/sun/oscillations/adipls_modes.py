"""Rotational kernels from ADIPLS's rkr files.

Such a file is unformatted Fortran, with one record to a mode: the mode's summary, the count of points, and a
pair of doubles (x, K/β) for each point.
"""

from pathlib import Path

import numpy as np
from tomso.adipls import cs_floats

from mcflow.common.errors import McflowError
from mcflow.sun.fortran import BYTE_ORDERS, DOUBLE_BYTES, INTEGER_BYTES, integer_at, split_records
from mcflow.sun.oscillations.kernels import Kernels

_SUMMARY = np.dtype(cs_floats)
#: Where the pairs begin in a record.
_PAIRS_OFFSET = _SUMMARY.itemsize + INTEGER_BYTES
#: A larger l or n is a sign of damage.
_MAX_MODE_NUMBER = 1e6
_MICROHERTZ_PER_MILLIHERTZ = 1000


def rkr_byte_order(data: bytes) -> str | None:
    """The byte order, "<" or ">", in which a file begins as an ADIPLS rkr file does; None if in neither."""
    for byte_order in BYTE_ORDERS:
        first_record_length = integer_at(data, 0, byte_order)
        if _is_kernel_record(data[INTEGER_BYTES:], first_record_length, byte_order):
            return byte_order
    return None


def read_rkr(path: Path, data: bytes, byte_order: str) -> list[Kernels]:
    """The kernels in the bytes of an ADIPLS rkr file, as one `Kernels` for each mode."""
    records = split_records(path, data, byte_order)
    return [
        _read_kernel_record(record, byte_order, place=f"{path}, record {number}")
        for number, record in enumerate(records, 1)
    ]


def _is_kernel_record(record: bytes, length: int, byte_order: str) -> bool:
    """Whether a `record` of an ADIPLS binary file has the `length`, in bytes, of a rotational kernel.

    That is a header, which states the number of points, and two doubles for each point. Only the header is
    read, in the `byte_order` "<" or ">".
    """
    point_count = integer_at(record, _SUMMARY.itemsize, byte_order)
    return point_count > 0 and length == _PAIRS_OFFSET + 2 * DOUBLE_BYTES * point_count


def _read_kernel_record(record: bytes, byte_order: str, place: str) -> Kernels:
    """The kernel of the one mode in a record of an rkr file. `place` names the record in messages."""
    if not _is_kernel_record(record, len(record), byte_order):
        raise McflowError(f"{place}: not a rotational kernel.")
    summary = np.frombuffer(record, _SUMMARY.newbyteorder(byte_order), count=1)
    if not all(abs(summary[name][0]) < _MAX_MODE_NUMBER for name in ("l", "n")):
        raise McflowError(f"{place}: l or n is not a number.")

    pairs = np.frombuffer(record, f"{byte_order}f8", offset=_PAIRS_OFFSET).astype(float)
    x, kernel_over_beta = pairs.reshape(-1, 2).T

    # The frequency is the Richardson-extrapolated one if ADIPLS computed that, and else the variational one.
    millihertz = np.where(summary["nu_Ri"] > 0, summary["nu_Ri"], summary["nu_V"])
    return Kernels.from_arrays(
        l=summary["l"].round(),
        n=summary["n"].round(),
        x=x,
        kernel=summary["beta_nl"] * kernel_over_beta[None],
        frequency=_MICROHERTZ_PER_MILLIHERTZ * millihertz,
    )
