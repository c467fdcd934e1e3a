"""Fold a long chain of heralds into a finite core state under one Gaussian map.

Behind heralds that count photons or read a quadrature, the open modes hold a polynomial times a
Gaussian. One map makes that Gaussian from vacuum, and so makes the whole from some finite sum of
Fock states. If light was lost, that sum is Hermitian but need not be positive.

The polynomials cancel far, so all this is done in the precision EXACT or higher.
"""

import math
from typing import Any, NamedTuple

import gmpy2
import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import ket_bra
from sf_ubs._methods.kets import ket_terms
from sf_ubs._methods.question import Question
from sf_ubs._model.circuit import Circuit
from sf_ubs._model.effects import Count, CountSum, Effect, Position
from sf_ubs._model.expansion import Expansion
from sf_ubs._model.gates import Gate
from sf_ubs._model.inputs import FockSum
from sf_ubs._model.operations import OPERATIONS, Operation, Step
from sf_ubs._numerics.algebra import polynomials
from sf_ubs._numerics.algebra.matrices import adjoint, right_inverse, square_root
from sf_ubs._numerics.gaussians.integrals import Gaussians
from sf_ubs._numerics.precision.arithmetic import EXACT, Precision, with_bits
from sf_ubs._numerics.precision.error_control import Source, Trial
from sf_ubs._numerics.running.resources import Resources

# Below this, an entry is what EXACT leaves of a zero.
_CANCELLED = 1e-60
# Rarer heralds may be impossible, which only the circuit as it stands can tell.
_RAREST = 1e-25
# One condensation may take this long, in operations on numbers of EXACT.
_MOST_OPERATIONS = 1e8
# Heralds without photons are cheap to keep, and are condensed this many at a time.
_MOST_KEPT = 8
# A chain is left as it is up to this many heralds, and this many bits in ∏ (photons + 1).
_FEWEST_HERALDS, _MOST_HERALDS, _MOST_BITS = 4, 32, 16
_WIDEST = 6


def _map(precision: Precision, _: FockSum, gate: Gate) -> Gate:
    arrays: list[Any] = [None if array is None else precision.array(array) for array in gate]
    return Gate(*arrays)


_CORE = Operation("Core", None, "preparation", (), _map, lambda core, _: core.inputs())


class Condensed(NamedTuple):
    """A circuit without heralds, and ln of the probability of those that it stands for."""

    circuit: Circuit
    log_probability: float


def _is_condensable(effect: Effect | Position) -> bool:
    """Whether a herald leaves one polynomial times one Gaussian."""
    is_vacuum = isinstance(effect, CountSum) and len(effect.chances) == 1 and not effect.beyond
    return is_vacuum or isinstance(effect, Count | Position)


def is_worthwhile(circuit: Circuit) -> bool:
    """Whether the circuit is a chain that can be condensed, and is costly as it stands."""
    effects = circuit.heralds.values()
    if not effects or not all(map(_is_condensable, effects)):
        return False
    # A core is as costly under one further herald as the chain that it stands for.
    is_core = circuit.first_modes == 0
    if len(effects) < _FEWEST_HERALDS and not is_core:
        return False
    inputs = circuit.inputs
    photons = [each.photons for each in inputs] + [effect.fewest_photons for effect in effects]
    is_long = len(effects) >= _MOST_HERALDS or circuit.is_about_to_forget
    is_costly = (
        is_long or np.log2(np.add(photons, 1)).sum() > _MOST_BITS or (is_core and any(photons))
    )
    return is_costly and all(each.is_finite for each in inputs) and 0 < circuit.width <= _WIDEST


def condensed(circuit: Circuit, resources: Resources) -> Condensed | None:
    """Run the circuit again and condense after its heralds; None if too many modes are open."""
    exact, log_probability = Circuit(circuit.first_modes, EXACT), 0.0
    with EXACT.working():
        for events, heralds in circuit.replay():
            resources.stop_if_due()
            for event in events:
                exact.run(event)
            exact.heralds |= heralds
            has_photons = any(effect.fewest_photons for effect in heralds.values())
            is_due = has_photons or not heralds or len(exact.heralds) >= _MOST_KEPT
            found = _condensed(exact, resources) if is_due else None
            if found is not None:
                exact, log_probability = Circuit.of(found[0], EXACT), log_probability + found[1]
    return None if found is None else Condensed(Circuit.of(found[0]), log_probability)


def _condensed(circuit: Circuit, resources: Resources) -> tuple[list[Step], float] | None:
    """The steps that prepare the open modes of a circuit in EXACT, and ln P(heralds)."""
    if (modes := circuit.open_modes()) is None:
        return None
    whole = circuit.experiment(modes)
    lit = np.flatnonzero(whole.is_lit[: whole.modes]).tolist()
    question = Question(whole.marginal(lit), range(len(lit)))
    if not lit or question.has_groups or _operations(question, 1) > _MOST_OPERATIONS:
        return None
    trial = Trial(resources, EXACT, Source.EXACT)
    is_pure = question.has_amplitudes and np.abs(question.form(trial).Z).max(initial=0) < _CANCELLED
    sides = 1 if is_pure else 2
    if _operations(question, sides) > _MOST_OPERATIONS:
        return None
    old, size = _gaussian(question, trial, is_pure), sides * len(lit)
    gate = _gate_to(old.A[0, :size, :size], old.b[0, :size], is_pure)
    places = tuple(range(len(lit)))
    core = FockSum(Expansion(np.zeros((1, len(lit)), np.int64), np.ones(1)))
    fresh = Circuit.of([Step(_CORE, (core, gate), places)], EXACT).experiment(places)
    new = _gaussian(Question(fresh, places, indexed_inputs=places), trial, is_pure)
    coefficients = _core_coefficients(question, old, new, size, is_pure)
    counts = np.argwhere(coefficients != 0)
    weights = coefficients[tuple(counts.T)] * _root_factorials(counts) * old.weights / new.weights
    if is_pure:
        trace = (np.abs(weights) ** 2).sum()
    else:
        trace = weights[(counts[:, ::2] == counts[:, 1::2]).all(axis=1)].sum().real
    if not trace > _RAREST:
        return None
    weights = weights / trace ** (sides / 2)
    core = FockSum(Expansion(counts[:, ::sides], weights, None if is_pure else counts[:, 1::2]))
    lit_modes = tuple(modes[row] for row in lit)
    return [OPERATIONS["Vacuum"].step([], modes), Step(_CORE, (core, gate), lit_modes)], float(
        gmpy2.log(trace)
    )


def _operations(question: Question, sides: int) -> float:
    """About how many one condensation takes."""
    most, axes = question.most_fixed, sides * len(question.indexed)
    degree = sides * int(most.sum()) + 1
    log_size = max(sides * np.log1p(most).sum(), axes * math.log(degree))
    return math.exp(min(log_size, 100)) * degree * axes + 20.0 * question.experiment.rows**3


def _gaussian(question: Question, trial: Trial, is_pure: bool) -> Gaussians:
    """The one Gaussian over the open and the fixed variables, with c in its weight."""
    form = question.form(trial)
    if is_pure:
        A, b, weights, _, log_c = ket_terms(question, form, None, EXACT)
        A = A[None]
    else:
        start = ket_bra.doubled(form, EXACT.array(np.ones(len(form.b))), EXACT)
        (((A, b, weights, logs), _),) = ket_bra.terms(question, start, 0, EXACT, trial.resources)
        log_c = 2 * form.log_c.real + logs[0]
    A, b = (array * (np.abs(array) > _CANCELLED).astype(int) for array in (A, b))
    return Gaussians(A, b, weights * gmpy2.exp(log_c), np.zeros(1))


def _inverse(matrix: Array) -> Array:
    return right_inverse(matrix, EXACT)[0]


def _gate_to(A: Array, b: Array, is_pure: bool) -> Gate:
    """A map that makes this Gaussian from vacuum. A mixed one gets further modes that purify it."""
    modes = len(b) if is_pure else len(b) // 2
    if not is_pure:
        Z = square_root(A[::2, 1::2], _CANCELLED, EXACT)
        A = np.block([[A[::2, ::2], Z], [Z.T, EXACT.zeros((Z.shape[1], Z.shape[1]))]])
        b = np.append(b[::2], EXACT.zeros(Z.shape[1]))
    gain = _inverse(np.eye(len(b)) - A @ adjoint(A, EXACT))
    # With U triangular by blocks, the first inputs reach all the open modes, and can be the core's.
    U = EXACT.zeros(gain.shape)
    U[:modes, :modes] = square_root(gain[:modes, :modes], 0, EXACT)
    U[modes:, :modes] = gain[modes:, :modes] @ adjoint(_inverse(U[:modes, :modes]), EXACT)
    U[modes:, modes:] = square_root((gain - U @ adjoint(U, EXACT))[modes:, modes:], 0, EXACT)
    V, d = A @ EXACT.conjugate(U), gain @ (b + A @ EXACT.conjugate(b))
    noise = np.array((U[:modes, modes:], EXACT.conjugate(V[:modes, modes:])))
    return Gate(U[:modes, :modes], V[:modes, :modes], d[:modes], noise if noise.size else None)


def _root_factorials(counts: Array) -> Array:
    roots = EXACT.sqrt(EXACT.array(np.maximum(np.arange(counts.max(initial=0) + 1), 1)))
    return np.cumprod(roots)[counts].prod(axis=1)


def _core_coefficients(
    question: Question, old: Gaussians, new: Gaussians, size: int, is_pure: bool
) -> Array:
    """The polynomial of derivatives that gives from `new` what the fixed columns give from `old`.

    P(∂) exp(s S s / 2 + ℓ s) is exp(∂ S ∂ / 2) P at ℓ, and ℓ is linear in the open variables.
    """
    counts = question.fixed if is_pure else question.fixed_pairs
    if not counts.any():
        return EXACT.array(np.ones([1] * size))
    weights = question.amplitudes(EXACT) if is_pure else question.pair_weights(EXACT)
    polynomial = EXACT.zeros(counts.max(axis=0) + 1)
    polynomial[tuple(counts.T)] = weights / _root_factorials(counts)
    (A,), (b,), (new_A,), (new_b,) = *old[:2], *new[:2]
    couplings = A[size:, :size] @ _inverse(new_A[size:, :size])
    lines = np.column_stack((couplings, b[size:] - couplings @ new_b[size:]))
    lines = lines * (np.abs(lines) > _CANCELLED).astype(int)
    precision = with_bits(EXACT.bits + 64 * (int(counts.sum(axis=1).max()) // 32 + 1))
    with precision.working():
        polynomial = polynomials.smoothed(polynomial, A[size:, size:])
        polynomial = polynomials.substituted(polynomial, lines, precision)
        return polynomials.smoothed(polynomial, -new_A[size:, size:])
