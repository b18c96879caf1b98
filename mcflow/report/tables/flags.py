"""Flags as letters, and what the letters mean."""

from mcflow.status import ADVICE, Status, flag_name

#: One letter for each flag, where a table has no room for more.
LETTERS = dict(zip(Status, "NSCLBUJDTP", strict=True))


def letters(status: int) -> str:
    return "".join(LETTERS[flag] for flag in Status(int(status)))


def legend(flags: Status) -> list[str]:
    return [f"{LETTERS[flag]}  {flag_name(flag)}: {ADVICE[flag]}" for flag in flags]
