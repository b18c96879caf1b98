"""Formats of stellar models that are recognised in order to say how to convert them."""

import re
from pathlib import Path
from typing import NamedTuple

from mcflow.common.errors import McflowError

_WRITE_A_TABLE = "write its r, ρ, P and Γ₁ in cgs units under the header 'r rho p Gamma_1'"
_ASK_MESA = "Have MESA write a profile, or pulsation data as FGONG or GYRE."
_FORTRAN_REAL = r"-?\d?\.\d+[EeDd][-+]\d+"


class _UnsupportedFormat(NamedTuple):
    """A format that is not read: what to call it, a pattern for the start of its files, and what to do."""

    name: str
    pattern: str
    advice: str


_UNSUPPORTED_FORMATS = (
    _UnsupportedFormat(
        name="an OSC model, as CESAM writes",
        # four to seven lines of description, a line of five integers, and then reals
        pattern=rf"\A(?:.*\n){{4,7}}(?:\s+\d+){{4}}\s+-?\d+\s*\n\s*{_FORTRAN_REAL}",
        advice=(
            f"Convert it to FGONG with ESTA's MODCONV, or {_WRITE_A_TABLE}. "
            "Those are its variables 1, 5, 4 and 10."
        ),
    ),
    _UnsupportedFormat(
        name="an ADIPLS model as text (famdl)",
        # a line of three integers, and then reals
        pattern=rf"\A\s*\d+ +\d+ +\d+ *\n\s*{_FORTRAN_REAL}\s*{_FORTRAN_REAL}",
        advice="Convert it to a binary amdl with ADIPLS's form-amdl.",
    ),
    _UnsupportedFormat(
        name="a model for the Liège code LOSC",
        pattern=r"%%beginoscdata",
        advice=f"To use it, {_WRITE_A_TABLE}.",
    ),
    _UnsupportedFormat(
        name="a saved MESA model (.mod), which has no pressure or Γ₁",
        pattern=r"(?m)^\s*n_shells\s+\d+",
        advice=_ASK_MESA,
    ),
    _UnsupportedFormat(
        name="a MESA history, which has no structure",
        # the sixth line names the column model_number, and not the column zone
        pattern=r"\A(?:.*\n){5}(?!.*\bzone\b).*\bmodel_number\b",
        advice=_ASK_MESA,
    ),
    _UnsupportedFormat(
        name="a FITS file",
        pattern=r"\ASIMPLE  =",
        advice=f"If it holds a model, {_WRITE_A_TABLE}.",
    ),
)


def refuse_unsupported_format(path: Path, start_of_file: str) -> None:
    """Raise McflowError if a model file is in a known format that is not read, such as CESAM's OSC.

    ``start_of_file`` is the text to recognise it by. The message names ``path``, and says how to convert it.
    """
    for name, pattern, advice in _UNSUPPORTED_FORMATS:
        if re.search(pattern, start_of_file):
            raise McflowError(f"{path}: this is {name}, and mcflow does not read it. {advice}")
