"""Flags as letters, and what the letters mean."""

from mcflow.common.flags import ADVICE, Flag, flag_name

#: One letter for each flag, where a table has no room for more.
LETTERS = dict(zip(Flag, "NSCLBUJDTPKZM", strict=True))


def letters(status: int) -> str:
    return "".join(LETTERS[flag] for flag in Flag(int(status)))


def legend(flags: Flag) -> list[str]:
    return [f"{LETTERS[flag]}  {flag_name(flag)}: {ADVICE[flag]}" for flag in flags]
