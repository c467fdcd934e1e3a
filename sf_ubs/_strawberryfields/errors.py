"""The backend's errors are also of the types that Strawberry Fields raises."""

from strawberryfields.parameters import ParameterError
from strawberryfields.program_utils import CircuitError

from sf_ubs._errors import InvalidInputError, UBSError


class UnsupportedError(UBSError, CircuitError):
    """The program does something that this backend cannot simulate."""


class UnboundParameterError(UBSError, ParameterError):
    """A free or measured parameter has no value."""


class UnknownOptionError(InvalidInputError, TypeError):
    """The backend or the method has no such keyword."""


def refuse_unknown(given: dict[str, object], known: tuple[str, ...], where: str) -> None:
    unknown = [name for name in given if name not in known]
    if unknown:
        raise UnknownOptionError(
            f"Unknown option {unknown[0]!r} for {where}. Use: {', '.join(known) or 'no options'}."
        )
