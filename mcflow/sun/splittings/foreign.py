"""Files that are recognised in order to say why they are not read as they are.

They are solar models given in place of the data, and coefficients of other polynomials than Stanford's.
"""

import re
import struct
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.common.text import HDF5_MARK
from mcflow.sun.splittings.columns import EXAMPLE_SETTING
from mcflow.sun.splittings.table import TextTable

_FORTRAN_REAL = r"-?\d?\.\d+[EeDd][-+]\d+"
#: How a model in each text format begins.
_TEXT_MODELS = {
    # four lines of description, a line of four integers, and then reals
    "FGONG": re.compile(rf"(?:.*\n){{4}}\s*\d+\s+\d+\s+\d+\s+\d+\s*\n\s*{_FORTRAN_REAL}\s*{_FORTRAN_REAL}"),
    # a count, three reals and perhaps a version, and then the row of point 1
    "GYRE": re.compile(
        rf"\s*\d+(?:[ \t]+{_FORTRAN_REAL}){{3}}(?:[ \t]+\d+)?\s*\n\s*1(?:[ \t]+{_FORTRAN_REAL}){{10}}"
    ),
}
#: A model is recognised within so many characters.
_MODEL_START_LENGTH = 4096
#: The bytes of an ADIPLS model's record before its mesh: two integers and eight constants.
_AMDL_HEADER_BYTES = 2 * 4 + 8 * 8

_LEGENDRE = re.compile(r"legendre|leg\.readme|mrv1z", re.IGNORECASE)
_LEGENDRE_FORMULA = re.compile(r"\+\s*L\s*\\sum.*P_i\(m/L\)", re.IGNORECASE)
_RITZWOLLER_LAVELY = re.compile(r"ritzwoller|cg\.readme|mrv1y", re.IGNORECASE)
#: So many title lines, and so many characters of each, are searched for those words.
_SEARCHED_LINES = 500
_SEARCHED_CHARACTERS = 500


def refuse_binary_model(data: bytes, path: Path) -> None:
    """Refuse a file that should hold modes, if its bytes are HDF5 or a solar model of ADIPLS's."""
    if data.startswith(HDF5_MARK):
        raise McflowError(f"{path}: an HDF5 file, such as a model for GYRE. Modes are read from text.")

    # An ADIPLS model is one Fortran record: its length, the model's number, the count of points, and doubles.
    for byte_order in "<>":
        record_length, _, point_count = struct.unpack(f"{byte_order}3i", data[:12].ljust(12))
        if not 0 < point_count < record_length <= len(data):
            continue
        bytes_per_column = 8 * point_count
        if (record_length - _AMDL_HEADER_BYTES) % bytes_per_column == 0:
            raise _swapped_files_error(path, "ADIPLS amdl")


def refuse_text_model(text: str, path: Path) -> None:
    """Refuse a file that should hold modes, if its text is a solar model in FGONG's or GYRE's format."""
    for model_format, pattern in _TEXT_MODELS.items():
        if pattern.match(text[:_MODEL_START_LENGTH]):
            raise _swapped_files_error(path, model_format)


def _swapped_files_error(path: Path, model_format: str) -> McflowError:
    """The error for a solar model that was given as the data file."""
    return McflowError(
        f"{path}: a solar model ({model_format} format), not a table of modes. Are the model and the data "
        "file swapped? The model goes after --model, or in model.file."
    )


def mentions_other_polynomials(table: TextTable) -> bool:
    """Whether a file's name or title lines mention Legendre or Ritzwoller–Lavely coefficients.

    Those are normalised otherwise than Stanford's a-coefficients, which mcflow uses.
    """
    description = _name_and_titles(table)
    return bool(_LEGENDRE.search(description) or _RITZWOLLER_LAVELY.search(description))


def defines_legendre(table: TextTable) -> bool:
    """Whether the titles define the coefficients by ν = ν₀ + L Σ aᵢ Pᵢ(m/L), as GONG's mrv1z does."""
    return bool(_LEGENDRE_FORMULA.search(_name_and_titles(table)))


def other_polynomials_error(table: TextTable) -> McflowError:
    """The error that says what to do with a table of Legendre or Ritzwoller–Lavely coefficients."""
    if _RITZWOLLER_LAVELY.search(_name_and_titles(table)):
        advice = (
            "Ritzwoller–Lavely coefficients, as in GONG's mrv1y, whose normalisation mcflow cannot convert. "
            "Use GONG's mrv1z (Legendre coefficients) or mrv1f (individual frequencies) of the same date."
        )
    else:
        advice = (
            "Legendre coefficients, as in GONG's mrv1z. If ν = ν₀ + L Σ aᵢ Pᵢ(m/L) with L² = l(l+1), set "
            'observations.format = "legendre" to convert them. Unless a header names the columns, number '
            f"them as the file describes them, as in {EXAMPLE_SETTING}."
        )
    return McflowError(
        f"{table.path}: by its name or titles the file holds {advice} If the coefficients are already in "
        'Stanford\'s normalisation, set observations.format to "table" or "stanford".'
    )


def _name_and_titles(table: TextTable) -> str:
    """The file's name and the lines above its rows, as one text to search."""
    titles = [line[:_SEARCHED_CHARACTERS] for line in table.preamble[:_SEARCHED_LINES]]
    return "\n".join([table.path.name, *titles])
