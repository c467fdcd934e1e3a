"""Keep what was computed from an immutable object, for the next question about it."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

from sf_ubs._numerics.running.resources import Resources

_Function = TypeVar("_Function", bound=Callable[..., Any])
_MOST_RESULTS = 64


class Remembering:
    """An immutable object that carries the results of the `remembered` functions of it."""

    @cached_property
    def _results(self) -> dict[Any, Any]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_results"}


def remembered(function: _Function) -> _Function:
    """Compute `function` of a `Remembering` object once for each set of further arguments.

    Resources are no part of that set, since they do not change a result.
    """

    @wraps(function)
    def recalled(owner: Remembering, *arguments: Any) -> Any:
        key = (function, *[value for value in arguments if type(value) is not Resources])
        result = owner._results.get(key, recalled)
        if result is recalled:
            result = function(owner, *arguments)
            if len(owner._results) >= _MOST_RESULTS:
                owner._results.clear()
            owner._results[key] = result
        return result

    return cast(_Function, recalled)
