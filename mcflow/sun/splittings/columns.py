"""Which column of a table holds what, from its header and from the setting `observations.columns`."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from mcflow.common.errors import McflowError
from mcflow.common.in_memory import InMemory
from mcflow.sun.splittings.header import Header, column_headings, find_header
from mcflow.sun.splittings.names import BARE_ERROR, bare_word, plain_headings, standard_name, unit_of
from mcflow.sun.splittings.table import TextTable

#: For messages about a table of splittings.
EXAMPLE_SETTING = "observations.columns = {l = 1, n = 2, frequency = 3, a1 = 4, a1_error = 5}"


@dataclass(frozen=True)
class Column:
    """A column's index from 0, and its unit in nHz if the header gives one."""

    index: int
    unit: float | None = None


#: A table's columns by their standard names, such as "l" and "a1_error".
Columns = dict[str, Column]
#: The setting observations.columns: for a standard name, the file's heading or the column's number from 1.
UserColumns = Mapping[str, str | int]
#: For a standard name, the indices of all the columns that could be it.
Candidates = dict[str, list[int]]


def splitting_candidates(candidates: Candidates, set_by_user: Collection[str]) -> Candidates:
    """Decide which columns a table of splittings must have, and keep the `candidates` for just those.

    `candidates` and the result give, for each quantity's name, the indices of the columns that could hold it.
    The table holds one splitting per mode, a frequency for each m, or a-coefficients. The last are preferred,
    unless the names `set_by_user` in the setting observations.columns ask for one of the others.
    """
    has_a1 = "a1" in candidates
    has_m = "m" in candidates
    if "splitting" in set_by_user or ("splitting" in candidates and not has_a1 and not has_m):
        labels = ["l", "n"]
        measured = ["splitting"]
    elif "m" in set_by_user or (has_m and not has_a1):
        labels = ["l", "n", "m"]
        measured = ["frequency"]
    else:
        labels = ["l", "n"]
        measured = ["a1", *_usable_higher_coefficients(candidates)]
    if "frequency" in candidates and "frequency" not in measured:
        labels.append("frequency")
        if len(candidates.get("frequency_error", [])) == 1:
            labels.append("frequency_error")

    errors = [f"{name}_error" for name in measured]
    required = {name: candidates.get(name, []) for name in [*labels, *measured, *errors]}
    if len(errors) == 1 and bare_error_stands_for(errors[0], candidates, set_by_user):
        required[errors[0]] = candidates[BARE_ERROR]
    return required


def bare_error_stands_for(error_name: str, candidates: Candidates, set_by_user: Collection[str]) -> bool:
    """Whether a table has a column called just "error" to use as `error_name`, such as "a1_error".

    `candidates` has the indices of the table's columns by name, and `set_by_user` the names whose columns the
    user chose. "error" is used if no column has the full name, or if the user chose it.
    """
    if BARE_ERROR not in candidates:
        return False
    return error_name not in candidates or BARE_ERROR in set_by_user


def named_columns(
    table: TextTable,
    header: Header | None,
    user_columns: UserColumns,
    select_required: Callable[[Candidates, Collection[str]], Candidates] = splitting_candidates,
    example_setting: str = EXAMPLE_SETTING,
) -> Columns:
    """Find which column of a table holds each required quantity. Returns its index and unit, by name.

    The `header` names the columns, and `user_columns` overrides it with a heading or a number for some names.
    `select_required` takes {name: possible columns} and the names that the user set, and returns the entries
    that are required: by default those of splittings. If one is missing or ambiguous, McflowError is raised.
    `example_setting` is the sample of a user's choice of columns that its message may quote.
    """
    headings = column_headings(header, table)
    place = str(table.path)
    if header and not isinstance(table.path, InMemory):
        place += f", line {header.line}"
    if header and not headings and not user_columns:
        raise McflowError(
            f"{place}: the header has {len(header.headings)} names but the rows have {table.width} columns. "
            f"Mend it, or number the columns, as in {example_setting}."
        )

    # Remarks are dropped only if that is needed, so that "nu (old)" is no rival to a plain "nu".
    user_indices = _resolve_user_columns(user_columns, headings, table)
    required = select_required(_candidates(_standard_names(headings), user_indices), user_indices)
    if not all(required.values()):
        names = _standard_names(plain_headings(headings), errors_are_rivals=True)
        required = select_required(_candidates(names, user_indices), user_indices)

    columns = {}
    for name, indices in required.items():
        if not indices:
            missing = "a1, for a splitting, or for m and frequency" if name == "a1" else name
            present = f"The header has: {', '.join(headings)}." if headings else "There is no header."
            raise McflowError(
                f"{place}: no column for {missing}. {present} Name or number it, as in {example_setting}."
            )
        if len(indices) > 1:
            raise McflowError(
                f"{place}: columns {indices[0] + 1} and {indices[1] + 1} could both be {name}. "
                f"Choose one, as in observations.columns = {{{name} = {indices[0] + 1}}}."
            )
        unit = unit_of(plain_headings(headings)[indices[0]]) if headings else None
        columns[name] = Column(indices[0], unit)
    return columns


def header_contradicts(header: Header, columns: Columns, table: TextTable) -> bool:
    """Whether a table's ``header`` puts some quantity in another column than ``columns`` does.

    ``columns`` has the expected column by name, such as "a1". A header without a heading for each column
    contradicts nothing.
    """
    names = [standard_name(heading) for heading in column_headings(header, table)]
    return any(name in names and names[column.index] != name for name, column in columns.items())


def unknown_headings(table: TextTable, columns: Columns) -> list[str]:
    """List the headings of a table's columns that are neither recognised nor used.

    `columns` has those that are used, by the quantity's name.
    """
    used_indices = {column.index for column in columns.values()}
    return [
        heading
        for index, heading in enumerate(column_headings(find_header(table), table))
        if heading and index not in used_indices and not standard_name(heading)
    ]


def coefficient_orders(names: Collection[str]) -> dict[str, int]:
    """The order j of each a-coefficient among these standard names: {"a3": 3} for "l", "a3", "a3_error"."""
    return {name: int(name[1:]) for name in names if re.fullmatch(r"a\d+", name)}


def _usable_higher_coefficients(names: Collection[str]) -> list[str]:
    """Pick the a-coefficients past a₁ to read, such as ["a2", "a3"], from a table's column ``names``.

    Even ones carry no rotation, so one without a column like "a2_error" is passed over, and not refused.
    """
    return [
        name
        for name, j in coefficient_orders(names).items()
        if j > 1 and (j % 2 == 1 or f"{name}_error" in names)
    ]


def _candidates(names: list[str | None], user_indices: dict[str, int]) -> Candidates:
    """List, for each quantity such as "l" or "a1", the indices of the columns that could hold it.

    ``names`` has the quantity that the header puts in each column, or None. ``user_indices`` has the user's
    own choice of column for some quantities, which overrides the header.
    """
    candidates = {name: [index] for name, index in user_indices.items()}
    for index, name in enumerate(names):
        if name and name not in user_indices and index not in user_indices.values():
            candidates.setdefault(name, []).append(index)
    return candidates


def _standard_names(headings: list[str], errors_are_rivals: bool = False) -> list[str | None]:
    """Translate a table's ``headings`` to mcflow's names, such as "l" or "a1_error"; None if unknown.

    If several are just "error", each is named as the error of the column before it. With
    ``errors_are_rivals``, "a1 error error" gives "a1_error" twice, so that the caller sees the ambiguity.
    """
    names = [standard_name(heading) for heading in headings]
    if names.count(BARE_ERROR) < 2:
        return names
    previous_names = [None, *names[:-1]]
    for index in range(1, len(names)):
        if errors_are_rivals and previous_names[index] == BARE_ERROR:
            previous_names[index] = previous_names[index - 1]
    return [
        f"{previous}_error" if name == BARE_ERROR else name
        for previous, name in zip(previous_names, names, strict=True)
    ]


def _resolve_user_columns(user_columns: UserColumns, headings: list[str], table: TextTable) -> dict[str, int]:
    """Turn the user's choice of columns into {mcflow's name, such as "a1": column's index from 0}.

    ``user_columns`` gives each as one of the table's ``headings``, or as a number from 1. Raises McflowError
    for an unknown name, or a name or column that is used twice.
    """
    indices = {}
    for key, heading_or_number in user_columns.items():
        name = standard_name(key)
        if name is None:
            raise McflowError(
                f"{table.path}: observations.columns has the unknown name {key!r}. The names are l, n, m, "
                "frequency, frequency_error, splitting, splitting_error, a1, a1_error, a2, a2_error and "
                "so on."
            )
        indices[name] = _column_index(heading_or_number, headings, table)

    if len(set(indices.values())) < len(user_columns):
        raise McflowError(f"{table.path}: observations.columns uses a column or a name twice.")
    return indices


def _column_index(heading_or_number: str | int, headings: list[str], table: TextTable) -> int:
    """The index, from 0, of the column that the user gave by its heading or by its number from 1."""
    if isinstance(heading_or_number, int) or heading_or_number.isdecimal():
        number = int(heading_or_number)
        if not 1 <= number <= table.width:
            raise McflowError(
                f"{table.path}: observations.columns asks for column {heading_or_number}, "
                f"but the columns are numbered 1 to {table.width}."
            )
        return number - 1

    # Letter case, punctuation and units are ignored only if no heading matches exactly.
    wanted = heading_or_number
    matches = [index for index, heading in enumerate(headings) if heading == wanted]
    if not matches:
        matches = [index for index, heading in enumerate(headings) if bare_word(heading) == bare_word(wanted)]
    if len(matches) == 1:
        return matches[0]

    present = f"the header has: {', '.join(headings)}" if headings else "no header names each column"
    raise McflowError(
        f"{table.path}: observations.columns asks for the one column called {wanted!r}, but {present}. "
        "A column can also be given by its number."
    )
