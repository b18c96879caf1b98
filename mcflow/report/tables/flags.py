"""Flags as single letters, for tables that have no room for their names."""

from mcflow.common.flags import ADVICE, Flag, flag_name
from mcflow.report.tables.text import Table

#: The letter of each flag, in the order in which `Flag` defines them.
FLAG_LETTERS = dict(zip(Flag, "NSCLBUJDTPKZMH", strict=True))


def flag_letters(status: int) -> str:
    """The letters of the flags that are set in one result's ``status``, such as "BU"."""
    return "".join(FLAG_LETTERS[flag] for flag in Flag(int(status)))


def flag_legend(flags: Flag, title: str = "Flags") -> Table:
    """A table that gives the letter, name and advice for each of ``flags``."""
    notes = [f"{FLAG_LETTERS[flag]}  {flag_name(flag)}: {ADVICE[flag]}" for flag in flags]
    return Table(title, notes=notes)
