"""The errors that every layer raises."""

from typing import Any


class UBSError(Exception):
    """Base of every error that sf-ubs raises on purpose."""


class InvalidInputError(UBSError, ValueError):
    """An argument, parameter or option has a value that cannot be used."""


class ImpossibleHeraldError(UBSError, ZeroDivisionError, ValueError):
    """The post-selected outcome cannot occur, so there is no conditional state."""


class ResourceLimitError(UBSError, RuntimeError):
    """A calculation is estimated to pass `max_seconds` or `max_memory`.

    Attributes:
        samples: When sampling, the shots drawn before the one that was too large; otherwise None.
    """

    samples: Any = None
