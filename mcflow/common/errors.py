"""The exception that mcflow raises, and the warnings that it gives."""

#: A line of a store's notes that begins with this is a warning about the store's inputs.
DOUBT_PREFIX = "Doubtful:"


class McflowError(ValueError):
    """A mistake that the user can mend. The message names the file, the place and the cause."""


class McflowWarning(UserWarning):
    """A result that was computed but is doubtful, or an input that stands in for a real one."""


class Caution(McflowWarning):
    """A warning that gives a reason to doubt an answer, and that is also kept in the answer's store."""
