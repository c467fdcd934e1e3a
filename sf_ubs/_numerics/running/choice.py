"""The one place that chooses between ways to the same result, by their estimated costs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from sf_ubs._numerics.running.resources import Resources

_Result = TypeVar("_Result")

# The first use of a method may compile a kernel or build a grid. A method that spares that is
# preferred until it takes this much longer.
SET_UP_SECONDS = 0.05
# Python takes about this long to pose and answer one small question.
QUESTION_SECONDS = 5e-4


@dataclass(frozen=True)
class Plan(Generic[_Result]):
    """One way to a result, with its estimated seconds and bytes.

    Attributes:
        run: Gives the result, or None if that turns out not to be accurate enough.
        job: Names the work, if it is to be refused when the estimates pass the limits. A plan that
            may find a shortcut has no name here, and refuses work itself.
    """

    seconds: float
    run: Callable[[], _Result | None]
    memory: float = 0.0
    set_up_seconds: float = 0.0
    job: str = ""

    def fits(self, resources: Resources) -> bool:
        return self.seconds <= resources.max_seconds and self.memory <= resources.max_memory

    def result(self, resources: Resources) -> _Result | None:
        if self.job:
            resources.require(self.job, self.seconds, self.memory)
        return self.run()


def by_cheapest(
    plans: Iterable[Plan[_Result] | None], resources: Resources, negligible_seconds: float = 2e-3
) -> _Result:
    """Return the result of the cheapest plan that gives one. None stands for no plan.

    A plan that takes at most `negligible_seconds` is run without a look at the later ones.
    """
    waiting = []
    for plan in filter(None, plans):
        if not plan.fits(resources) or plan.seconds + plan.set_up_seconds > negligible_seconds:
            waiting.append(plan)
        elif (result := plan.result(resources)) is not None:
            return result
    waiting.sort(key=lambda plan: (not plan.fits(resources), plan.seconds + plan.set_up_seconds))
    for plan in waiting:
        if (result := plan.result(resources)) is not None:
            return result
    raise AssertionError("Every question has a method that always answers.")
