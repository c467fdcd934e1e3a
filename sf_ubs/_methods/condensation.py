"""Fold a long chain of heralds into a finite core state under one Gaussian map.

Behind heralds that count photons or read a quadrature, the open modes hold a polynomial times a
Gaussian. One map makes that Gaussian from vacuum, and so makes the whole from some finite sum of
Fock states. If light was lost, that sum is Hermitian but need not be positive.

The polynomials cancel far, so all this is done in the precision EXACT or higher.
"""

import itertools
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import gmpy2
import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import derived, light
from sf_ubs._model.circuit import Circuit
from sf_ubs._model.functionals.derivatives import Derivatives, root_factorials
from sf_ubs._model.gates import Gate
from sf_ubs._model.inputs.base import Input
from sf_ubs._model.inputs.fock_sums import FockSum, shares
from sf_ubs._model.operations import OPERATIONS, Operation, Step
from sf_ubs._model.record import Collapse, Detection, Event, Renaming
from sf_ubs._numerics.algebra import polynomials
from sf_ubs._numerics.algebra.matrices import adjoint, right_inverse, square_root
from sf_ubs._numerics.gaussians.integrals import Gaussians
from sf_ubs._numerics.precision.arithmetic import EXACT, Precision, with_bits
from sf_ubs._numerics.precision.error_control import Trial, Version
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions import forms, ket_bra, kets
from sf_ubs._questions.bargmann import CANCELLED
from sf_ubs._questions.question import Question, question_about

# Rarer heralds may be impossible, which only the circuit as it stands can tell.
_RAREST = 1e-25
# One condensation may take this long, in operations on numbers of EXACT.
_MOST_OPERATIONS = 1e8
# Heralds without photons are cheap to keep, and are condensed this many at a time.
_MOST_KEPT = 8
# A chain is left as it is up to this many heralds, and this many bits in ∏ (photons + 1).
_FEWEST_HERALDS, _MOST_HERALDS, _MOST_BITS = 4, 32, 16
# To draw a quadrature takes hundreds of values, so such a chain is condensed far sooner.
_MOST_BITS_OF_A_DENSITY = 4
# A chain is left as it is, too, if more modes than this hold light at once.
_WIDEST = 6


def _map(precision: Precision, _: FockSum, gate: Gate) -> Gate:
    arrays: list[Any] = [None if array is None else precision.array(array) for array in gate]
    return Gate(*arrays)


def _core_inputs(precision: Precision, core: FockSum, _: Gate) -> list[Input]:
    return shares(precision, core)


# This operation prepares a core and applies a Gaussian map to it. Its values are those two.
_CORE = Operation("Core", None, "preparation", (), _map, _core_inputs)


class Condensed(NamedTuple):
    """A circuit without heralds, and the logarithm of the probability of those that it replaces."""

    circuit: Circuit
    log_probability: float


def is_worthwhile(circuit: Circuit, is_drawn: bool = False) -> bool:
    """Tell whether the circuit is a chain that can be condensed, and is costly as it stands."""
    effects = circuit.heralds.values()
    # Each herald must leave one polynomial times one Gaussian.
    if not effects or not all(effect.parts.is_pure and effect.parts.weight for effect in effects):
        return False
    # A core is as costly under one further herald as the chain that it stands for.
    is_core = circuit.first_modes == 0
    if circuit.events is None or (len(effects) < _FEWEST_HERALDS and not is_core):
        return False
    inputs = [
        state for event in circuit.events if isinstance(event, Step) for state in event.inputs()
    ]
    photons = [state.photons for state in inputs] + [effect.fewest_photons for effect in effects]
    is_long = len(effects) >= _MOST_HERALDS or circuit.is_about_to_forget
    draws_quadratures = is_drawn and not all(effect.is_diagonal for effect in effects)
    most_bits = _MOST_BITS_OF_A_DENSITY if draws_quadratures else _MOST_BITS
    is_costly = np.log2(np.add(photons, 1)).sum() > most_bits or (is_core and any(photons))
    is_finite = all(state.is_finite for state in inputs)
    return (is_long or is_costly) and is_finite and 0 < _width(circuit) <= _WIDEST


def _stages(circuit: Circuit) -> list[list[Event]]:
    """Sort the events into stages that each end with a herald, and a last one for the rest.

    A herald comes as early as the events that it depends on allow.
    """
    events = circuit.events or []
    latest: dict[Hashable, int] = {}
    predecessors: dict[int, list[int]] = {}
    for index, event in enumerate(events):
        predecessors[index] = [latest[name] for name in event.modes if name in latest]
        latest |= dict.fromkeys(event.modes, index)
    # A collapse changes every mode, so all that came before it keeps its order.
    first_stage = max((k + 1 for k, e in enumerate(events) if isinstance(e, Collapse)), default=0)
    stages: list[list[Event]] = []
    for names in circuit.heralds:
        stage, pending = [], [latest[names[0]], *range(0 if stages else first_stage)]
        while pending:
            if (index := pending.pop()) in predecessors:
                stage.append(index)
                pending += predecessors.pop(index)
        stages.append([events[index] for index in sorted(stage)])
    return [*stages, [events[index] for index in predecessors]]


def _width(circuit: Circuit) -> int:
    """Count the most modes that hold light at once, when the circuit is run stage by stage."""
    with_light: set[Hashable] = set()
    most = 0
    for event in itertools.chain(*_stages(circuit)):
        if isinstance(event, Renaming):
            with_light = (with_light - {event.name}) | ({event.new_name} - {None})
        elif isinstance(event, Detection | Collapse) or event.operation.name == "Vacuum":
            with_light.difference_update(event.modes)
        else:
            with_light.update(event.modes)
        most = max(most, len(with_light))
    return most


def condensed(circuit: Circuit, resources: Resources) -> Condensed | None:
    """Run the circuit again and condense after its heralds, or return None if that fails."""
    exact = Circuit(circuit.first_modes, EXACT)
    log_probability = 0.0
    with EXACT.working():
        for events, effect in itertools.zip_longest(_stages(circuit), circuit.heralds.values()):
            resources.stop_if_due()
            exact.run(*events)
            is_due = effect is None or effect.fewest_photons or len(exact.heralds) >= _MOST_KEPT
            if core := _condensed(exact, resources) if is_due else None:
                steps, log_of_stage = core
                exact = Circuit(0, EXACT).run(*steps)
                log_probability += log_of_stage
    # The last gates need no condensing, and cannot have it if they leave only vacuum.
    is_done = exact.first_modes == 0 and not exact.heralds and exact.events is not None
    return Condensed(Circuit(0).run(*exact.events or ()), log_probability) if is_done else None


def _condensed(circuit: Circuit, resources: Resources) -> tuple[list[Step], float] | None:
    """Return steps that prepare the open modes of a circuit in EXACT, and ln P(heralds).

    Return None if the core would cost too much, or the heralds may be impossible.
    """
    if (modes := circuit.open_modes()) is None:
        return None
    whole = circuit.experiment(modes)
    with_light = np.flatnonzero(light.has_light(whole)[: whole.modes]).tolist()
    question = question_about(derived.marginal(whole, with_light), range(len(with_light)))
    if not with_light or question.has_groups or _operations(question, 1) > _MOST_OPERATIONS:
        return None
    trial = Trial(resources, EXACT, Version.EXACT)
    is_pure = question.has_amplitudes and all(
        abs(forms.form_for(question, trial).Z.ravel()) < CANCELLED
    )
    sides = 1 if is_pure else 2
    if _operations(question, sides) > _MOST_OPERATIONS:
        return None
    old = _gaussian(question, trial, is_pure)
    size = sides * len(with_light)
    gate = _gate_to(old.A[0, :size, :size], old.b[0, :size], is_pure)
    places = tuple(range(len(with_light)))
    core = FockSum(Derivatives(np.zeros((1, len(with_light)), np.int64), np.ones(1)))
    fresh = Circuit(0, EXACT).run(Step(_CORE, (core, gate), places)).experiment(places)
    new = _gaussian(question_about(fresh, places, indexed_inputs=places), trial, is_pure)
    coefficients = _core_coefficients(question, old, new, size, is_pure)
    counts = np.argwhere(coefficients != 0)
    weights = coefficients[tuple(counts.T)] * root_factorials(counts, EXACT)
    weights = weights * old.weights / new.weights
    if is_pure:
        trace = (np.abs(weights) ** 2).sum()
    else:
        trace = weights[(counts[:, ::2] == counts[:, 1::2]).all(axis=1)].sum().real
    if not trace > _RAREST:
        return None
    weights = weights / trace ** (sides / 2)
    core = FockSum(Derivatives(counts[:, ::sides], weights, None if is_pure else counts[:, 1::2]))
    preparation = Step(_CORE, (core, gate), tuple(modes[row] for row in with_light))
    return [OPERATIONS["Vacuum"].step([], modes), preparation], float(gmpy2.log(trace))


def _operations(question: Question, sides: int) -> float:
    """Estimate the operations of one condensation, of a ket (`sides` is 1) or a ket and a bra."""
    most = question.fixed.most_photons
    axes = sides * len(question.indexed)
    degree = sides * int(most.sum()) + 1
    log_size = max(sides * np.log1p(most).sum(), axes * math.log(degree))
    return math.exp(min(log_size, 100)) * degree * axes + 20.0 * question.experiment.rows**3


def _gaussian(question: Question, trial: Trial, is_pure: bool) -> Gaussians:
    """Return the one Gaussian that the eliminations leave, with the constant c in its weight."""
    form = forms.form_for(question, trial)
    if is_pure:
        A, b, weights, log_c = kets.terms(question, form, EXACT)
        A = A[None]
    else:
        start = ket_bra.doubled(form, EXACT)
        (A, b, weights, logs), _ = next(ket_bra.terms(question, start, EXACT, trial.resources))
        log_c = 2 * form.log_c.real + logs[0]
    A, b = (array * (np.abs(array) > CANCELLED).astype(int) for array in (A, b))
    return Gaussians(A, b, weights * gmpy2.exp(log_c), np.zeros(1))


def _inverse(matrix: Array) -> Array:
    return right_inverse(matrix, EXACT)[0]


def _gate_to(A: Array, b: Array, is_pure: bool) -> Gate:
    """Return a map that makes the Gaussian exp(y A y / 2 + b y) from vacuum.

    A mixed Gaussian is purified by further modes, which become the map's noise. The pure one has
    U U† = (1 − A A†)⁻¹, V = A U* and d = U U† (b + A b*).
    """
    modes = len(b) if is_pure else len(b) // 2
    if not is_pure:
        Z = square_root(A[::2, 1::2], CANCELLED, EXACT)
        A = np.block([[A[::2, ::2], Z], [Z.T, EXACT.zeros((Z.shape[1], Z.shape[1]))]])
        b = np.append(b[::2], EXACT.zeros(Z.shape[1]))
    gain = _inverse(np.eye(len(b)) - A @ adjoint(A, EXACT))
    # With U triangular by blocks, the first inputs reach all the open modes, and can be the core's.
    U = EXACT.zeros(gain.shape)
    U[:modes, :modes] = square_root(gain[:modes, :modes], 0, EXACT)
    U[modes:, :modes] = gain[modes:, :modes] @ adjoint(_inverse(U[:modes, :modes]), EXACT)
    U[modes:, modes:] = square_root((gain - U @ adjoint(U, EXACT))[modes:, modes:], 0, EXACT)
    V = A @ EXACT.conjugate(U)
    d = gain @ (b + A @ EXACT.conjugate(b))
    noise = np.array((U[:modes, modes:], EXACT.conjugate(V[:modes, modes:])))
    return Gate(U[:modes, :modes], V[:modes, :modes], d[:modes], noise if noise.size else None)


def _core_coefficients(
    question: Question, old: Gaussians, new: Gaussians, size: int, is_pure: bool
) -> Array:
    """Return the polynomial P for which P(∂) on `new` equals the fixed derivatives on `old`.

    P(∂) exp(s S s / 2 + ℓ s) at s = 0 is exp(∂ S ∂ / 2) P at ℓ, which is linear in the first `size`
    variables. So smooth with the old S, substitute the new ℓ, and undo the smoothing of the new S.
    """
    counts = question.fixed.kets if is_pure else question.fixed.pairs
    if not counts.any():
        return EXACT.array(np.ones([1] * size))
    weights = question.fixed.amplitudes(EXACT) if is_pure else question.fixed.pair_weights(EXACT)
    polynomial = EXACT.zeros(counts.max(axis=0) + 1)
    polynomial[tuple(counts.T)] = weights / root_factorials(counts, EXACT)
    A, b = old.A[0], old.b[0]
    new_A, new_b = new.A[0], new.b[0]
    couplings = A[size:, :size] @ _inverse(new_A[size:, :size])
    lines = np.column_stack((couplings, b[size:] - couplings @ new_b[size:]))
    lines = lines * (np.abs(lines) > CANCELLED).astype(int)
    precision = with_bits(EXACT.bits + 64 * (int(counts.sum(axis=1).max()) // 32 + 1))
    with precision.working():
        polynomial = polynomials.smoothed(polynomial, A[size:, size:])
        polynomial = polynomials.substituted(polynomial, lines, precision)
        return polynomials.smoothed(polynomial, -new_A[size:, size:])
