"""What people call the columns of a table of modes, and how they write their units.

A *heading* is the file's own text above a column, such as "sigma(a1) [nHz]". A column's *standard name* is
mcflow's word for it, such as "a1_error".
"""

import re
import unicodedata

#: Each unit in nHz.
NANOHERTZ_PER = {"nhz": 1.0, "uhz": 1e3, "mhz": 1e6, "hz": 1e9}
NANOHERTZ_PER_MICROHERTZ = NANOHERTZ_PER["uhz"]

#: The standard name of a heading such as "sigma", which does not say what it is the error of.
BARE_ERROR = "error"

#: Only so many characters of a heading are looked at, which bounds the time that the patterns take.
_MAX_HEADING_LENGTH = 200

_ALIASES = {
    "l": "l ell el deg degree angulardegree harmonicdegree degreel",
    "n": "n en enn order radialorder ordern npg",
    "m": "m em emm azimuthalorder",
    "frequency": "frequency freq nu ν f nunl nunlm nu0",
    "splitting": "splitting splittings split rotationalsplitting w",
}
_NAME_BY_ALIAS = {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}

_ERROR_WORDS = "error|errors|err|sigma|sig|σ|uncertainty|unc|stderr|stddev|std|sd"
_MEASURED_QUANTITIES = (
    r"a\d+",
    _ALIASES["frequency"].replace(" ", "|"),
    _ALIASES["splitting"].replace(" ", "|"),
)
#: The word for the error comes before the quantity, as in "e_a1", or after it, as in "a1_err".
_ERROR_OF_QUANTITY = [
    re.compile(rf"(?:{_ERROR_WORDS}|e|d|s|delta|δ)(?:of|on)?({quantity})|({quantity})(?:{_ERROR_WORDS}|e)")
    for quantity in _MEASURED_QUANTITIES
]

#: A unit at the end of a heading. The group is its prefix.
_UNIT = re.compile(r"(?:^|[\s_(\[/,]+)(?:in )?(n|nano|u|μ|mu|micro|m|milli|)(?:hz|hertz)[\s)\]]*$")
_SHORT_PREFIXES = {"nano": "n", "μ": "u", "mu": "u", "micro": "u", "milli": "m"}

#: What stands in brackets, and what separates the remarks there.
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_BETWEEN_REMARKS = re.compile(r"[,;]")
#: Words that change nothing in how a column is read, even outside brackets.
_HARMLESS_WORDS = re.compile(
    r"(?<![^\W_])(?:symmetri[sz]ed|symmetric(?:al)?|sym|formal|statistical|standard|observed|obs|measured"
    r"|fitted|mean|central|mode|(?:1|one)[- ]?(?:sigma|σ|sd)|68(?:\.\d+)? ?%)(?![^\W_])"
)
#: A remark with any of these may give the column another scale or meaning: "2 sigma", "rad/s", "upper".
_CHANGES_MEANING = re.compile(
    r"[^a-zνσ±\s.'_-]|hz|hertz|rad\b|radian|cycle|day|cpd|angular|relative|\brel\b|fraction|cent\b|ppm|log"
    r"|\bln\b|\bvar\b|variance|square|inverse|weight|two|three|fwhm|upper|lower|plus|minus|high|low|asym"
    r"|positive|negative|\bup\b|down|left|right|m(?:ax|in)\b|^[\s-]+$|model|theor|synodic|legendre"
)


def without_remarks(heading: str) -> str:
    """Strip a column's heading of harmless remarks: "Error (nHz, symmetric)" becomes "error (nhz)".

    Units stay. So does a remark that may change the meaning, such as "relative", so that the column is not
    mistaken for a known one.
    """

    def needed_part(brackets: re.Match[str]) -> str:
        """Rewrite one bracketed part of a column's heading: "(nhz, symmetric)" becomes " (nhz)".

        ``brackets`` is its regex match. Only units, and remarks that may change the column's meaning, are
        kept.
        """
        remarks = [remark.strip() for remark in _BETWEEN_REMARKS.split(brackets[1])]
        return "".join(f" ({remark})" for remark in remarks if _CHANGES_MEANING.search(remark))

    shortened = _HARMLESS_WORDS.sub("", _normalised(heading))
    return _BRACKETS.sub(needed_part, shortened).strip(" _")


def plain_headings(headings: list[str]) -> list[str]:
    """Strip harmless bracketed remarks from a table's headings, where that makes one recognisable.

    For example, "Error (nHz, symmetric)" becomes "error (nhz)". The other headings are returned unchanged.
    """
    plain = [without_remarks(heading) for heading in headings]
    return [
        shorter if standard_name(shorter) and not standard_name(heading) else heading
        for heading, shorter in zip(headings, plain, strict=True)
    ]


def unit_of(heading: str) -> float | None:
    """Return the size in nHz of the unit that ends a heading, such as 1000 for "nu_uHz"; or None."""
    match = _UNIT.search(_normalised(heading))
    if match is None:
        return None
    prefix = _SHORT_PREFIXES.get(match[1], match[1])
    return NANOHERTZ_PER[f"{prefix}hz"]


def bare_word(heading: str) -> str:
    """A heading without its unit, letter case and punctuation: "ea1" for "E_a1 (nHz)"."""
    without_unit = _UNIT.sub("", _normalised(heading))
    return re.sub(r"[\W_]", "", without_unit)


def standard_name(heading: str) -> str | None:
    """Translate a column's heading to mcflow's name for it, as "degree" to "l"; None if unknown.

    The names are l, n, m, frequency, splitting, a1, a2, …; their errors, such as frequency_error or a1_error;
    and "error" for a heading that does not say of what.
    """
    word = bare_word(heading)
    if re.fullmatch(_ERROR_WORDS, word):
        return BARE_ERROR
    if quantity := _quantity_name(word):
        return quantity

    for pattern in _ERROR_OF_QUANTITY:
        match = pattern.fullmatch(word)
        if match is None:
            continue
        if quantity := _quantity_name(match[1] or match[2]):
            return f"{quantity}_error"
    return None


def _quantity_name(word: str) -> str | None:
    """Translate a lower-case heading to mcflow's name for it: "a03" to "a3", or "degree" to "l".

    Returns None for an unknown word. The headings of error columns are not handled here.
    """
    if coefficient := re.fullmatch(r"a0*([1-9]\d?)", word):
        return f"a{coefficient[1]}"
    return _NAME_BY_ALIAS.get(word)


def _normalised(heading: str) -> str:
    """A heading in lower case, with Unicode's variants made one: "a₁" becomes "a1", and each µ the same."""
    return unicodedata.normalize("NFKC", heading[:_MAX_HEADING_LENGTH]).casefold().strip()
