"""Lay a question about one part out on its form: which variables are counted, and which removed."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._methods.bargmann import Form, form_of
from sf_ubs._methods.ket_bra import CLICK, Removal
from sf_ubs._model.experiment import Experiment

# Tracing a mode out divides by 1 − |A| ≈ 1/n̄, which multiplies the rounding error by n̄.
_BRIGHTEST_TRACED = 1e6


class Question(NamedTuple):
    """A form over the asked variables, then those with `fixed` counts, then the `removals`."""

    form: Form
    fixed: Array
    removals: list[Removal]

    @property
    def is_pure(self) -> bool:
        """Whether amplitudes answer it, so that ket and bra need not be taken together."""
        return self.form.is_pure and not self.removals

    def completed(self, patterns: Array) -> Array:
        """`patterns` on the asked variables, followed by the fixed counts."""
        return np.hstack((patterns, np.broadcast_to(self.fixed, (len(patterns), len(self.fixed)))))


def layout(
    part: Experiment, asked: Array, removed: Mapping[int, Removal]
) -> tuple[Array, Array, list[Removal]]:
    """The variables of a question in order, its fixed counts, and its removals.

    Open modes that are neither `asked` nor `removed` are found empty. One that is both has
    creation and annihilation operators applied to it, rather than a photon number.
    """
    photons = part.photons[part.photons > 0]
    counted = {
        row: herald.photons for row, herald in enumerate(part.heralds, part.modes) if herald.photons
    }
    clicks = [row for row in counted if part.heralds[row - part.modes].click]
    for row in clicks:
        del counted[row]
    # Traces come last and so are done first, before the clicks multiply the terms.
    removals = (
        dict.fromkeys(clicks, CLICK)
        | {row: x for row, x in removed.items() if x is CLICK}
        | dict(removed)
    )
    variables = np.array(
        [*asked, *counted, *range(part.rows, part.rows + len(photons)), *removals], int
    )
    return variables, np.array([*counted.values(), *photons], np.int64), list(removals.values())


def require_traceable(part: Experiment) -> None:
    if (brightest := part.covariance.diagonal().real.max()) > _BRIGHTEST_TRACED:
        raise InvalidInputError(
            f"Squeezing and noise put {brightest:.3g} photons in one mode. Above "
            f"{_BRIGHTEST_TRACED:.0e}, clicks, parities, Wigner functions and heralded moments "
            "lose their digits in double precision. Use less squeezing."
        )


def question(part: Experiment, asked: Array, removed: Mapping[int, Removal]) -> Question:
    """The part's form, arranged by `layout`."""
    variables, fixed, removals = layout(part, asked, removed)
    if removals:
        require_traceable(part)
    return Question(form_of(part).take(variables), fixed, removals)
