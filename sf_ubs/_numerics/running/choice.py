"""The one place that chooses between ways to compute the same thing, by their estimated costs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from sf_ubs._numerics.running.resources import Resources

_Result = TypeVar("_Result")

# The first use of a method may compile a kernel or build a grid. A method that spares that is
# preferred until it takes this much longer.
SET_UP_SECONDS = 0.05
# A plan this cheap is taken without a look at the others.
_NEGLIGIBLE_SECONDS = 2e-3


@dataclass(frozen=True)
class Plan(Generic[_Result]):
    """One way to a result.

    Attributes:
        run: Gives the result, or None if it turns out not to be accurate enough. It refuses a job
            past the limits itself, since it may know a shortcut that the estimate does not.
    """

    seconds: float
    run: Callable[[], _Result | None]
    memory: float = 0.0
    set_up_seconds: float = 0.0


def by_cheapest(plans: Iterable[Plan[_Result] | None], resources: Resources) -> _Result:
    """The result of the cheapest plan that gives one. None stands for a method that cannot."""
    offered = []
    for plan in plans:
        if plan is None:
            continue
        seconds = plan.seconds + plan.set_up_seconds
        fits = plan.seconds <= resources.max_seconds and plan.memory <= resources.max_memory
        if not fits or seconds > _NEGLIGIBLE_SECONDS:
            offered.append(((not fits, seconds), plan))
        elif (result := plan.run()) is not None:
            return result
    for _, plan in sorted(offered, key=lambda pair: pair[0]):
        if (result := plan.run()) is not None:
            return result
    raise AssertionError("Every question has a method that always answers.")
