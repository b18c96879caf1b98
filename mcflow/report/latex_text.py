"""Any text as ASCII that LaTeX prints faithfully, with no package."""

import re
import unicodedata

_SYMBOLS = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    '"': "''",
    "`": r"\texttt{\char18}",
    # After the end of a row, these two would be taken for its options.
    "[": "{[}",
    "*": "{*}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "±": r"$\pm$",
    "−": "$-$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "≈": r"$\approx$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "√": r"$\surd$",
    "∞": r"$\infty$",
    "°": r"$^\circ$",
    "☉": r"$_\odot$",
    "′": "$'$",
    "’": "'",
    "–": "--",
    "—": "---",
    "…": r"\ldots{}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "µ": r"$\mu$",
    "λ̄": r"$\bar\lambda$",
    "λ": r"$\lambda$",  # Unicode spells it "lamda"
    "Λ": r"$\Lambda$",
}
#: The other Greek letters that LaTeX knows by their names in Unicode.
_GREEK = "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"
#: LaTeX's accents, by Unicode's combining marks: grave, acute, circumflex, tilde, diaeresis, caron, cedilla.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030c\u0327", "`'^~\"vc", strict=True))

#: The pieces of a text, each of which is translated as a whole.
_PIECE = re.compile(
    r"""
    (?P<code> `[^`]+` )
    | (?P<quoted> (?<!\w) "[^"]*" )
    | (?P<scientific> (?<![\w.]) \d(?:\.\d+)? e [-+]\d+ (?!\w) )
    | (?P<minus> (?<![\w.-]) - (?=\d) )
    | (?P<hyphen> - (?=-) )
    | (?P<raised> [⁻⁰¹²³⁴-⁹]+ )
    | (?P<lowered> [₀-₉]+ )
    | λ̄ | .
    """,
    re.VERBOSE | re.DOTALL,
)


def escape(text: str) -> str:
    """Write any text in ASCII, so that LaTeX prints it as it is. Numbers get true minus signs and powers."""
    return _PIECE.sub(_translate, unicodedata.normalize("NFC", text))


def _translate(piece: re.Match[str]) -> str:
    """Return the LaTeX for one ``piece`` of text that a regex has matched.

    It is code, a quotation, a number such as 1e-3, a minus or hyphen, a sub- or superscript, or one
    character.
    """
    text = piece[0]
    match piece.lastgroup:
        case "code":
            return rf"\texttt{{{escape(text[1:-1])}}}"
        case "quoted":
            return f"``{escape(text[1:-1])}''"
        case "scientific":
            mantissa, exponent = text.split("e")
            return rf"${mantissa}\times10^{{{int(exponent)}}}$"
        case "minus":
            return "$-$"
        case "hyphen":
            return "-{}"  # two in a row would become a dash
        case "raised" | "lowered":
            script = "^" if piece.lastgroup == "raised" else "_"
            digits = unicodedata.normalize("NFKC", text).replace("−", "-")
            return f"${script}{{{digits}}}$"
        case _:
            return _SYMBOLS.get(text) or _character(text)


def _character(character: str) -> str:
    """Return the LaTeX for a plain, Greek or accented character, or else a code such as "(U+2603)"."""
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character

    if character in _GREEK:
        name = unicodedata.name(character).split()[-1].lower()
        return f"$\\{name.title() if character.isupper() else name}$"

    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"
