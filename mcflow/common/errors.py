"""What mcflow raises and warns with."""

#: A line of a store's notes that begins so is a warning about its inputs.
DOUBT = "Doubtful:"


class McflowError(ValueError):
    """A mistake that the user can mend. The message names the file, the place and the cause."""


class McflowWarning(UserWarning):
    """A result that was computed but is doubtful, or an input that stands in for a real one."""


class Caution(McflowWarning):
    """A reason to doubt an answer that its store keeps too."""
