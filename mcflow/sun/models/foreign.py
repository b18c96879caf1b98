"""Formats of stellar models that are recognised in order to say how to convert them."""

import re
from pathlib import Path

from mcflow.common.errors import McflowError

_AS_TABLE = "write its r, ρ, P and Γ₁ in cgs units under the header 'r rho p Gamma_1'"
_FROM_MESA = "Have MESA write a profile, or pulsation data as FGONG or GYRE."
_REAL = r"-?\d?\.\d+[EeDd][-+]\d+"

#: What the start of each looks like, its name, and the way on.
_KNOWN = (
    (
        rf"\A(?:.*\n){{4,7}}(?:\s+\d+){{4}}\s+-?\d+\s*\n\s*{_REAL}",
        "an OSC model, as CESAM writes",
        f"Convert it to FGONG with ESTA's MODCONV, or {_AS_TABLE}. Those are its variables 1, 5, 4 and 10.",
    ),
    (
        rf"\A\s*\d+ +\d+ +\d+ *\n\s*{_REAL}\s*{_REAL}",
        "an ADIPLS model as text (famdl)",
        "Convert it to a binary amdl with ADIPLS's form-amdl.",
    ),
    (r"%%beginoscdata", "a model for the Liège code LOSC", f"To use it, {_AS_TABLE}."),
    (r"(?m)^\s*n_shells\s+\d+", "a saved MESA model (.mod), which has no pressure or Γ₁", _FROM_MESA),
    (r"\A(?:.*\n){5}(?!.*\bzone\b).*\bmodel_number\b", "a MESA history, which has no structure", _FROM_MESA),
    (r"\ASIMPLE  =", "a FITS file", f"If it holds a model, {_AS_TABLE}."),
)


def refuse_known_format(path: Path, start: str) -> None:
    """``start`` is the text that the file begins with."""
    for pattern, name, advice in _KNOWN:
        if re.search(pattern, start):
            raise McflowError(f"{path}: this is {name}, and mcflow does not read it. {advice}")
