"""Which column holds what, from a table's header and from `observations.columns`."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from mcflow.common.errors import McflowError
from mcflow.sun.splittings.fields import split
from mcflow.sun.splittings.names import BARE_ERROR, meaning, plain, unit_of
from mcflow.sun.splittings.table import Table

EXAMPLE = "observations.columns = {l = 1, n = 2, frequency = 3, a1 = 4, a1_error = 5}"

_COMMENT = re.compile(r"^ *(?:[#!%/]+\s*)?")
_LEAD_IN = re.compile(r".*[:=] *")
_UNIT_APART = re.compile(r"(?<!\s)\s++(?=[(\[])")
_MAX_HEADER_DISTANCE = 200


@dataclass(frozen=True)
class Column:
    """A column's index from 0, and its unit in nHz if the header gives one."""

    index: int
    unit: float | None = None


Columns = dict[str, Column]


@dataclass(frozen=True)
class Header:
    """A header's line in the file and its headings, with the units of a row of units added."""

    line: int
    headings: list[str]


def contradicts(header: Header, columns: Columns, width: int) -> bool:
    """Whether a header that names all `width` columns has one of these names in another place."""
    names = [meaning(heading) for heading in header.headings] if len(header.headings) == width else []
    return any(name in names and names[column.index] != name for name, column in columns.items())


def unknown_headings(table: Table, columns: Columns) -> list[str]:
    """The headings of the unused columns that mean nothing to mcflow."""
    header = find_header(table)
    if header is None or len(header.headings) != table.width:
        return []
    used = {column.index for column in columns.values()}
    return [
        name for index, name in enumerate(header.headings) if name and index not in used and not meaning(name)
    ]


def find_header(table: Table) -> Header | None:
    """The line above the rows that best names them, preferring one with a heading for each column."""
    first = max(0, len(table.preamble) - _MAX_HEADER_DISTANCE)
    candidates = [
        Header(index + 1, headings)
        for index in range(first, len(table.preamble))
        for reading in _readings(table.preamble[index], table)
        for headings in (reading, *_without_lead_in(reading, table.width))
    ]

    def merit(header: Header) -> tuple[bool, bool, int, int]:
        known = {meaning(heading) for heading in header.headings} - {None}
        fits = len(header.headings) == table.width
        return fits and bool(known), {"l", "n"} <= known or fits, len(known), header.line

    best = max(candidates, key=merit, default=None)
    if best is None or not any(merit(best)[:2]):
        return None
    for below in candidates:
        if below.line == best.line + 1 and len(below.headings) == len(best.headings) and _are_units(below):
            pairs = zip(best.headings, below.headings, strict=True)
            return Header(best.line, [f"{name} {unit}" if unit_of(unit) else name for name, unit in pairs])
    return best


def named_columns(
    table: Table,
    header: Header | None,
    mapping: Mapping[str, str | int],
    needed: Callable[[dict[str, list[int]], Mapping[str, int]], list[str]] | None = None,
    example: str = EXAMPLE,
) -> Columns:
    """The `needed` columns, by default those of splittings. The user's `mapping` overrides the header."""
    headings = header.headings if header and len(header.headings) == table.width else []
    place = f"{table.path}, line {header.line}" if header else str(table.path)
    if header and not headings and not mapping:
        raise McflowError(
            f"{place}: the header has {len(header.headings)} names but the rows have {table.width} columns. "
            f"Mend it, or number the columns, as in {example}."
        )
    chosen = {_own_name(key, table): _index(value, headings, table) for key, value in mapping.items()}
    if len(set(chosen.values())) < len(mapping):
        raise McflowError(f"{table.path}: observations.columns uses a column or a name twice.")
    found = {name: [index] for name, index in chosen.items()}
    for index, name in enumerate(_meanings(headings)):
        if name and name not in chosen and index not in chosen.values():
            found.setdefault(name, []).append(index)

    columns = {}
    for name in (needed or _needed)(found, chosen):
        indices = found.get(name, [])
        if not indices:
            has = f"The header has: {', '.join(headings)}. " if headings else "There is no header. "
            what = "a1, for a splitting, or for m and frequency" if name == "a1" else name
            raise McflowError(f"{place}: no column for {what}. {has}Name or number it, as in {example}.")
        if len(indices) > 1:
            raise McflowError(
                f"{place}: columns {indices[0] + 1} and {indices[1] + 1} could both be {name}. "
                f"Choose one, as in observations.columns = {{{name} = {indices[0] + 1}}}."
            )
        columns[name] = Column(indices[0], unit_of(headings[indices[0]]) if headings else None)
    return columns


def _readings(line: str, table: Table) -> Iterator[list[str]]:
    """The ways to split a line into headings, which need not share the rows' delimiter."""
    line = _COMMENT.sub("", line)
    if not line.strip():
        return
    if lead_in := _LEAD_IN.match(line):
        yield from _readings(line[lead_in.end() :], table)
    for delimiter in dict.fromkeys([table.delimiter or "\t", ",", "\t"]):
        headings = split(line, delimiter)
        if not any(headings[table.width :]):
            headings = headings[: table.width]
        if len(headings) == table.width - 1 and not table.field(0, -1):  # rows end with the delimiter
            headings.append("")
        yield headings
    yield split(_UNIT_APART.sub("", line), None)
    yield split(line, None)
    yield re.split(r"\s{2,}", line.strip())


def _without_lead_in(headings: list[str], width: int) -> Iterator[list[str]]:
    """The last `width` headings, less any words that lead up to the first, if they still name l and n."""
    if len(headings) < width:
        return
    first, *others = headings[-width:]
    words = re.split(r"[\s:=(\[]+", first.strip())
    for start in range(len(words)):
        kept, dropped = [" ".join(words[start:]), *others], [*headings[:-width], *words[:start]]
        named = {meaning(heading) for heading in kept}
        if (
            meaning(kept[0])
            and {"l", "n"} <= named
            and not {"l", "n", "m", "a1"} & set(map(meaning, dropped))
        ):
            yield kept
            return


def _are_units(row: Header) -> bool:
    return any(map(unit_of, row.headings)) and not any(map(plain, row.headings))


def _meanings(headings: list[str]) -> list[str | None]:
    """Where several columns are called just "error", each belongs to the column before it."""
    names = [meaning(heading) for heading in headings]
    if names.count(BARE_ERROR) < 2:
        return names
    before = [None, *names[:-1]]
    return [f"{left}_error" if name == BARE_ERROR else name for left, name in zip(before, names, strict=True)]


def _needed(found: dict[str, list[int]], chosen: Mapping[str, int]) -> list[str]:
    """The names that this kind of table must have. A bare error in `found` is given to its owner."""
    coefficients = [name for name in found if re.fullmatch(r"a\d+", name)]
    if "splitting" in chosen or ("splitting" in found and "a1" not in found and "m" not in found):
        labels, measured = ["l", "n"], ["splitting"]
    elif "m" in chosen or ("m" in found and "a1" not in found):
        labels, measured = ["l", "n", "m"], ["frequency"]
    else:
        # Even coefficients carry no rotation, so their errors may be missing.
        usable = [name for name in coefficients if int(name[1:]) % 2 or f"{name}_error" in found]
        labels, measured = ["l", "n"], list(dict.fromkeys(["a1", *usable]))
    error = f"{measured[0]}_error"
    if BARE_ERROR in found and len(measured) == 1 and (error not in found or BARE_ERROR in chosen):
        found[error] = found[BARE_ERROR]
    if "frequency" in found and "frequency" not in measured:
        labels.append("frequency")
    return [*labels, *measured, *(f"{name}_error" for name in measured)]


def _own_name(key: str, table: Table) -> str:
    if name := meaning(key):
        return name
    raise McflowError(
        f"{table.path}: observations.columns has the unknown name {key!r}. The names are l, n, m, frequency, "
        "frequency_error, splitting, splitting_error, a1, a1_error, a2, a2_error and so on."
    )


def _index(column: str | int, headings: list[str], table: Table) -> int:
    if isinstance(column, int) or column.isdecimal():
        if 1 <= int(column) <= table.width:
            return int(column) - 1
        raise McflowError(
            f"{table.path}: observations.columns asks for column {column}, "
            f"but the columns are numbered 1 to {table.width}."
        )
    matches = [index for index, heading in enumerate(headings) if heading == column]
    matches = matches or [index for index, heading in enumerate(headings) if plain(heading) == plain(column)]
    if len(matches) == 1:
        return matches[0]
    has = f"the header has: {', '.join(headings)}" if headings else "no header names each column"
    raise McflowError(
        f"{table.path}: observations.columns asks for the one column called {column!r}, but {has}. "
        "A column can also be given by its number."
    )
