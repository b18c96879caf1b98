"""Finding a table's header among the titles and comments above its rows.

Every line there is split into headings in every plausible way, and the best of those candidates is taken.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mcflow.sun.splittings.fields import split_fields
from mcflow.sun.splittings.names import bare_word, plain_headings, standard_name, unit_of
from mcflow.sun.splittings.table import TextTable

#: A header is looked for in so many lines above the first row.
_MAX_HEADER_DISTANCE = 200

_COMMENT_MARK = re.compile(r"^ *(?:[#!%/]+\s*)?")
#: Words before the headings, as in "Columns: l n nu".
_LEAD_IN = re.compile(r".*[:=] *")
#: The space in "nu (mHz)".
_SPACE_BEFORE_UNIT = re.compile(r"(?<!\s)\s++(?=[(\[])")
#: A name with whatever follows it in brackets, even if that has spaces, as in "error (1 sigma)".
_NAME_WITH_BRACKETS = re.compile(r"[^\s(\[]++(?:\s*+[(\[][^)\]]{0,80}+[)\]])*+")
#: The same between commas, of which the brackets may hold one too, as in "error (nHz, formal)".
_FIELD_WITH_BRACKETS = re.compile(r"(?![\s,;])(?:[^,;(\[]|[(\[][^)\]]{0,80}+[)\]])++")


@dataclass(frozen=True)
class Header:
    """A header's line in the file, from 1, and its headings, to which any row of units has been added."""

    line: int
    headings: list[str]


class _HeaderScore(NamedTuple):
    """How good a candidate for the header is. Scores compare field by field, and the highest wins."""

    #: It has one heading for each column, and mcflow knows at least one.
    fits_and_is_known: bool
    #: It has one heading for each column, or it names l and n. Without this it is no header.
    is_plausible: bool
    known_name_count: int
    #: The same count, once remarks such as "(symmetric)" are dropped.
    plain_name_count: int
    #: Of two that are otherwise equal, the nearer to the rows wins.
    line: int


def find_header(table: TextTable) -> Header | None:
    """Find the line above a table's rows that best names its columns; None if no line plausibly does.

    One with a heading for each column is preferred. Returns its line number and its headings, with any units
    from the line below added.
    """
    candidates = list(_candidate_headers(table))
    best = max(candidates, key=lambda header: _score_header(header, table.width), default=None)
    if best is None or not _score_header(best, table.width).is_plausible:
        return None

    for candidate in candidates:
        is_just_below = candidate.line == best.line + 1
        if is_just_below and len(candidate.headings) == len(best.headings) and _is_row_of_units(candidate):
            return _with_units_added(best, candidate.headings)
    return best


def column_headings(header: Header | None, table: TextTable) -> list[str]:
    """Return the ``header``'s headings if it has one for each column of ``table``, and else []."""
    if header is None or len(header.headings) != table.width:
        return []
    return header.headings


def _candidate_headers(table: TextTable) -> Iterator[Header]:
    """Yield possible headers, each a line number and its headings, from the 200 lines above the rows.

    The lines are taken from the top down. Each is split at delimiters, and then at white space in several
    ways. A split is followed by the same without leading words, such as "the columns are", if l and n remain.
    """
    first_index = max(0, len(table.preamble) - _MAX_HEADER_DISTANCE)
    for line_number, line in enumerate(table.preamble[first_index:], first_index + 1):
        for headings in _ways_to_split(line, table):
            yield Header(line_number, headings)
            if shortened := _without_leading_words(headings, table.width):
                yield Header(line_number, shortened)


def _score_header(header: Header, width: int) -> _HeaderScore:
    """Rate a line as the possible header of a table that has `width` columns. The highest score wins.

    The score is a tuple that prefers a heading for each column, then more names that mcflow knows, and then
    the line nearest to the rows.
    """
    known_names = {standard_name(heading) for heading in header.headings} - {None}
    plain_names = set(map(standard_name, plain_headings(header.headings))) - {None}
    fits = len(header.headings) == width
    return _HeaderScore(
        fits_and_is_known=fits and bool(plain_names),
        is_plausible=fits or {"l", "n"} <= known_names,
        known_name_count=len(known_names),
        plain_name_count=len(plain_names),
        line=header.line,
    )


def _ways_to_split(line: str, table: TextTable) -> Iterator[list[str]]:
    """Yield the lists of headings that a line above a ``table`` may mean, less any comment mark.

    The line is split at the table's delimiter, at commas and at tabs, since it need not use the same as the
    rows. Then it is split at white space, and in ways that keep a bracketed unit with its name. If it has a
    ":" or "=", the splits of the text after the last one come first.
    """
    line = _COMMENT_MARK.sub("", line)
    if not line.strip():
        return
    if lead_in := _LEAD_IN.match(line):
        yield from _ways_to_split(line[lead_in.end() :], table)

    # At a delimiter. Either the header or the rows may end with one more of it.
    distinct_delimiters = dict.fromkeys([table.delimiter or "\t", ",", "\t"])
    for delimiter in distinct_delimiters:
        headings = split_fields(line, delimiter)
        if not any(headings[table.width :]):
            headings = headings[: table.width]
        if len(headings) == table.width - 1 and not table.field(0, -1):
            headings.append("")
        yield headings

    # At white space: keeping a unit with its name, at every space, and only at two or more spaces.
    yield split_fields(_SPACE_BEFORE_UNIT.sub("", line), None)
    yield split_fields(line, None)
    yield re.split(r"\s{2,}", line.strip())
    yield _NAME_WITH_BRACKETS.findall(line)
    yield _FIELD_WITH_BRACKETS.findall(line)


def _without_leading_words(headings: list[str], width: int) -> list[str] | None:
    """Return the last `width` headings, without words before them, as in "the columns are l n nu".

    `width` is the table's number of columns. Returns None unless those kept start with a known name and
    include l and n, and the dropped words include none of l, n, m and a1.
    """
    if len(headings) < width:
        return None
    surplus = headings[:-width]
    first, *others = headings[-width:]

    # The leading words may share a field with the first heading.
    words = re.split(r"[\s:=(\[]+", first.strip())
    for start in range(len(words)):
        kept = [" ".join(words[start:]), *others]
        kept_names = [standard_name(heading) for heading in kept]
        if kept_names[0] is None or not {"l", "n"} <= set(kept_names):
            continue
        dropped_names = {standard_name(word) for word in [*surplus, *words[:start]]}
        if not dropped_names & {"l", "n", "m", "a1"}:
            return kept
    return None


def _is_row_of_units(candidate: Header) -> bool:
    """Whether a line holds units, such as "(µHz)", and otherwise only punctuation."""
    return any(map(unit_of, candidate.headings)) and not any(map(bare_word, candidate.headings))


def _with_units_added(header: Header, units: list[str]) -> Header:
    """Copy a table's header, with each column's unit after its heading: "nu" becomes "nu (µHz)".

    ``units`` has a field for each column. One that is not a unit of frequency is ignored.
    """
    headings = [
        f"{heading} {unit}" if unit_of(unit) else heading
        for heading, unit in zip(header.headings, units, strict=True)
    ]
    return Header(header.line, headings)
