"""A variance is the mean <(O − μ)²>. That is stationary in μ, so a derivative holds μ fixed."""

from collections.abc import Sequence

from sf_ubs._answers.expectations import means
from sf_ubs._gradients.trainable import events_of, record_of, rerun
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables import algebra
from sf_ubs._model.observables.factors import Observable, combination, product_of
from sf_ubs._model.operations import OPERATIONS
from sf_ubs._numerics.running.resources import Resources

# Above this amplitude, squaring the mean photon number would cost the backward pass its digits.
_BRIGHT = 10.0


def centred(
    whole: Experiment, several: Sequence[Observable], resources: Resources
) -> tuple[Experiment, list[Observable]]:
    """Return the experiment in which to multiply observables, and each one minus its mean.

    A bright displacement is moved from the light into the observables, so it is never squared.
    """
    factors = {factor for observable in several for product in observable for factor in product}
    counted = {factor.rows[0] for factor in factors if not factor.is_moment or len(factor.rows) > 1}
    modes = sorted({factor.rows[0] for factor in factors} - counted)
    shifts = {mode: complex(whole.d[mode]) for mode in modes if abs(whole.d[mode]) > _BRIGHT}
    if shifts:
        back = [
            OPERATIONS[name].step([-2 * part], [record_of(whole).outputs[mode]])
            for mode, shift in shifts.items()
            for name, part in (("Xgate", shift.real), ("Zgate", shift.imag))
        ]
        whole = rerun(whole, [*events_of(whole), *back])
    moved = [algebra.displaced(observable, shifts, resources) | {(): 0j} for observable in several]
    return whole, [
        combination([(1, observable), (-mean, product_of([]))])
        for observable, mean in zip(moved, means(whole, moved, resources).real)
    ]
