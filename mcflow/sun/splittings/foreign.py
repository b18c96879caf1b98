"""Files that are recognised in order to say why they are not read as they are."""

import re
import struct
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.common.text import HDF5_MARK
from mcflow.sun.splittings.header import EXAMPLE
from mcflow.sun.splittings.table import Table

_REAL = r"-?\d?\.\d+[EeDd][-+]\d+"
_TEXT_MODELS = {
    "FGONG": re.compile(rf"(?:.*\n){{4}}\s*\d+\s+\d+\s+\d+\s+\d+\s*\n\s*{_REAL}\s*{_REAL}"),
    "GYRE": re.compile(rf"\s*\d+(?:[ \t]+{_REAL}){{3}}(?:[ \t]+\d+)?\s*\n\s*1(?:[ \t]+{_REAL}){{10}}"),
}
_LEGENDRE = re.compile(r"legendre|leg\.readme|mrv1z", re.IGNORECASE)
_LEGENDRE_DEFINED = re.compile(r"\+\s*L\s*\\sum.*P_i\(m/L\)", re.IGNORECASE)
_RITZWOLLER_LAVELY = re.compile(r"ritzwoller|cg\.readme|mrv1y", re.IGNORECASE)


def refuse_binary_model(data: bytes, path: Path) -> None:
    """Refuse an ADIPLS model: one Fortran record of two integers, 8 constants and the mesh."""
    if data.startswith(HDF5_MARK):
        raise McflowError(f"{path}: an HDF5 file, such as a model for GYRE. Modes are read from text.")
    for order in "<>":
        size, _, points = struct.unpack(f"{order}3i", data[:12].ljust(12))
        if 0 < points < size <= len(data) and (size - 72) % (8 * points) == 0:
            raise _swapped(path, "ADIPLS amdl")


def refuse_text_model(text: str, path: Path) -> None:
    """Refuse a solar model in FGONG's or GYRE's format."""
    for name, pattern in _TEXT_MODELS.items():
        if pattern.match(text[:4096]):
            raise _swapped(path, name)


def _swapped(path: Path, model: str) -> McflowError:
    return McflowError(
        f"{path}: a solar model ({model} format), not a table of modes. Are the model and the data file "
        "swapped? The model goes after --model, or in model.file."
    )


def mentions_other_polynomials(table: Table) -> bool:
    """Whether the file's name or titles say that its coefficients are not in Stanford's normalisation."""
    said = _said(table)
    return bool(_LEGENDRE.search(said) or _RITZWOLLER_LAVELY.search(said))


def defines_legendre(table: Table) -> bool:
    """Whether the titles define the coefficients by ν = ν₀ + L Σ aᵢ Pᵢ(m/L), as GONG's mrv1z does."""
    return bool(_LEGENDRE_DEFINED.search(_said(table)))


def other_polynomials(table: Table) -> McflowError:
    """The error that says how to read a table of which `mentions_other_polynomials` holds."""
    if _RITZWOLLER_LAVELY.search(_said(table)):
        advice = (
            "Ritzwoller–Lavely coefficients, as in GONG's mrv1y, whose normalisation mcflow cannot convert. "
            "Use GONG's mrv1z (Legendre coefficients) or mrv1f (individual frequencies) of the same date."
        )
    else:
        advice = (
            "Legendre coefficients, as in GONG's mrv1z. If ν = ν₀ + L Σ aᵢ Pᵢ(m/L) with L² = l(l+1), set "
            'observations.format = "legendre" to convert them. Unless a header names the columns, number '
            f"them as the file describes them, as in {EXAMPLE}."
        )
    return McflowError(
        f"{table.path}: by its name or titles the file holds {advice} If the coefficients are already in "
        'Stanford\'s normalisation, set observations.format to "table" or "stanford".'
    )


def _said(table: Table) -> str:
    return "\n".join([table.path.name, *(line[:500] for line in table.preamble[:500])])
