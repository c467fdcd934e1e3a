"""The errors that every layer raises."""

from typing import Any


class UBSError(Exception):
    """Base of every error that sf-ubs raises on purpose.

    Examples:
        With the names of the example in `UBSState`:

        >>> from sf_ubs import UBSError
        >>> try:
        ...     state.fock_prob([1])
        ... except UBSError as error:
        ...     print(error)
        pattern must have length 2, ...
    """


class InvalidInputError(UBSError, ValueError):
    """An argument, parameter or option has a value that cannot be used.

    Examples:
        With the names of the example in `UBSState`:

        >>> state.fock_prob([-1, 0])
        Traceback (most recent call last):
        sf_ubs._errors.InvalidInputError: pattern must be whole and non-negative ...
    """


class ImpossibleHeraldError(UBSError, ZeroDivisionError, ValueError):
    """The post-selected outcome cannot occur, so there is no conditional state.

    Examples:
        >>> import strawberryfields as sf
        >>> vacuum = sf.Program(2)
        >>> _ = vacuum.append(sf.ops.MeasureFock(select=1), [0])
        >>> sf.Engine("ubs").run(vacuum)
        Traceback (most recent call last):
        sf_ubs._errors.ImpossibleHeraldError: ...
    """


class ResourceLimitError(UBSError, RuntimeError):
    """A calculation is estimated to pass `max_seconds` or `max_memory`.

    Attributes:
        samples: When sampling, the shots drawn before the one that was too large, of shape
            (shots, modes); otherwise None.

    Examples:
        With the names of the example in `UBSState`:

        >>> sf.Engine("ubs", backend_options={"max_memory": 100}).run(program)
        Traceback (most recent call last):
        sf_ubs._errors.ResourceLimitError: A circuit of 2 modes ...
    """

    # Not `| None`: whoever catches this from a sampler has an array, and need not check.
    samples: Any = None
