"""Compute Jacobians and vector-Jacobian products of a tape, in PennyLane's layouts."""

import copy
import math
import operator
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from pennylane.math import unwrap
from pennylane.measurements import ProbabilityMP, VarianceMP
from pennylane.ops.functions import bind_new_parameters
from pennylane.queuing import QueuingManager
from scipy.sparse import csr_array, eye_array

from sf_ubs._answers.expectations import means, variance_estimate
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._gradients.differences import Quotients
from sf_ubs._gradients.jacobian import as_outputs, jacobian, table_outputs
from sf_ubs._gradients.product_rule import Outputs
from sf_ubs._gradients.slots import (
    EFFICIENCY,
    WAVEPACKET,
    Slot,
    is_zero_share,
    kind_of,
    owner_of,
    without_zeros,
)
from sf_ubs._gradients.trainable import events_of
from sf_ubs._gradients.variances import centred
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables import algebra
from sf_ubs._model.observables.factors import Observable, as_sums, combination
from sf_ubs._model.operations import Parameter, Step, unit_of
from sf_ubs._model.readouts import PNR, Readout
from sf_ubs._numerics.precision.error_control import Estimate, Trial
from sf_ubs.pennylane._errors import DerivativeError
from sf_ubs.pennylane._readouts import detector_and_readings
from sf_ubs.pennylane._simulation import Options, Simulation
from sf_ubs.pennylane._steps import WithAmplitudes
from sf_ubs.pennylane._translator import no_derivative, owners
from sf_ubs.pennylane._unpacked import Origin, origins, packed

# One vector product costs about as much as this many rows of a whole Jacobian.
_RESULTS_PER_PRODUCT = 300
# No precision that a derivative uses can see a change of this size.
_MARK = Fraction(1, 2**3000)
_NOT_DIFFERENTIABLE = (Parameter.PHOTONS, Parameter.DENSITY_MATRIX)


class _Scalar(NamedTuple):
    """A trainable scalar: the place of its operation or measurement in the tape, and its origin."""

    place: int
    origin: Origin


class Derivatives:
    """The derivatives of a tape's measurements in its trainable parameters."""

    def __init__(self, tape: Any, options: Options) -> None:
        if tape.shots and tape.trainable_params:
            raise DerivativeError(
                f"Samples have no exact derivative, and this circuit has {tape.shots.total_shots} "
                "shots. Use shots=None, or estimate with diff_method='spsa' and a large step h."
            )
        self._tape = tape
        self._scalars = _trainable_scalars(tape)
        self.simulation = Simulation(tape, options)
        events = events_of(self.simulation.experiment)
        # This maps a parameter's place and index to its slots, each with the unit that the model
        # divides out. A projector has a slot for each of its detectors.
        self._slots: dict[tuple[int, int], dict[Slot, float]] = {}
        for place, (index, _, _) in self._scalars:
            if place < len(events) and (place, index) not in self._slots:
                self._slots[place, index] = _slot_of(
                    tape[place], events, place, index, options.hbar
                )
        slots = set().union(*self._slots.values())
        is_moved = any(map(operator.is_not, without_zeros(events, slots), events))
        self._trained = Simulation(tape, options, slots) if is_moved else self.simulation
        # These are the observables of the measurements, with their trained detectors marked.
        self._observables = {}
        for place in range(len(events), len(tape)):
            if tape[place].obs is not None:
                self._observables[place] = self._marked(place)
        self._shapes = [
            (math.prod(self.simulation.sizes(m)),) if isinstance(m, ProbabilityMP) else ()
            for m in tape.measurements
        ]
        self._product_count = 0

    def jacobians(self) -> list[list[Array]]:
        """Return, for each measurement, its derivative in each parameter."""
        if not self._scalars:
            return [[] for _ in self._shapes]
        starts = np.cumsum([0, *map(math.prod, self._shapes)]).tolist()
        weights = [
            eye_array(starts[-1], stop - start, k=-start, format="csr")
            for start, stop in pairwise(starts)
        ]
        blocks = np.split(self._of_sums(weights), starts[1:-1], axis=1)
        return [[row.reshape(shape) for row in block] for block, shape in zip(blocks, self._shapes)]

    @cached_property
    def _jacobian_blocks(self) -> list[Array]:
        """The Jacobian of each measurement, of shape (parameters, results)."""
        return [np.reshape(rows, (len(rows), -1)) for rows in self.jacobians()]

    def vector_product(self, cotangents: Sequence[Any]) -> tuple[Array, ...]:
        """Return the gradient of Σ cotangent · result. JAX may give cotangents batch axes."""
        if not self._scalars:
            return ()
        arrays = [np.asarray(cotangent, float) for cotangent in cotangents]
        batch = np.broadcast_shapes(
            *(array.shape[: array.ndim - len(shape)] for array, shape in zip(arrays, self._shapes))
        )
        self._product_count += 1
        # A host that builds the Jacobian row by row asks for the first result alone, and goes on.
        is_first_row = arrays[0].flat[0] == 1 and sum(map(np.count_nonzero, arrays)) == 1
        whole_cost = sum(map(math.prod, self._shapes)) / _RESULTS_PER_PRODUCT
        if self._product_count + is_first_row > 1 + whole_cost:
            total: Any = sum(
                np.inner(array if shape else array[..., None], block)
                for array, block, shape in zip(arrays, self._jacobian_blocks, self._shapes)
            )
            return tuple(np.moveaxis(total, -1, 0))
        weights = [
            csr_array(np.broadcast_to(array, batch + shape).reshape(-1, math.prod(shape)))
            for array, shape in zip(arrays, self._shapes)
        ]
        return tuple(row.reshape(batch) for row in self._of_sums(weights))

    def _of_sums(self, weights: list[csr_array]) -> Array:
        """Return the derivatives of weighted sums of the results, of shape (parameters, sums).

        `weights` holds a matrix of shape (sums, results) for each measurement.
        """
        count = weights[0].shape[0]
        rows = np.zeros((len(self._scalars), count), complex)
        try:
            for slopes in self._in_slots(weights):
                for row, (place, (index, entry, _)) in zip(rows, self._scalars):
                    for slot, unit in self._slots.get((place, index), {}).items():
                        if slot in slopes:
                            row += slopes[slot].reshape(count, -1)[:, entry] / unit
        except InvalidInputError as error:
            raise DerivativeError(str(error)) from None
        for place, block in enumerate(weights, len(self._tape.operations)):
            chosen = [
                row
                for row, scalar in enumerate(self._scalars)
                if scalar.place == place and (place, scalar.origin.index_in_data) not in self._slots
            ]
            if chosen:
                wanted = [self._scalars[row].origin for row in chosen]
                slopes_here = self._in_coefficients(self._tape[place], wanted)
                rows[chosen] = np.outer(slopes_here, block.toarray())
        imaginary = np.array([scalar.origin.imaginary for scalar in self._scalars])
        return np.where(imaginary[:, None], -rows.imag, rows.real)

    def _marked(self, place: int) -> Any:
        """Return a measurement's observable, and give a slot to each trained value of a detector.

        A slot stands for all equal detectors on the same wires. So the efficiency of each trained
        projector is moved by an amount of its own, which is far too small to change any result.
        """
        obs = packed(self._tape[place].obs)
        owner_list, data = owners(obs), list(obs.data)
        indices = [scalar.origin.index_in_data for scalar in self._scalars if scalar.place == place]
        # This maps the index of each trained value to that of its projector's readings.
        starts = {
            k: k - owner_list[k][1] for k in indices if owner_list[k][0].name == "DetectorProjector"
        }
        if not starts:
            return obs
        for start in set(starts.values()):
            efficiency = Fraction(detector_and_readings(owner_list[start][0])[0].efficiency)
            mark = _MARK * (start + len(self._tape.data) * place + 1)
            data[start + EFFICIENCY] = efficiency - mark if efficiency else mark
        with QueuingManager.stop_recording():
            obs = bind_new_parameters(obs, data)
        owner_list = owners(obs)
        for index, start in starts.items():
            if index == start:
                raise no_derivative(owner_list[start][0])
            (product,) = self._trained.translator.hermitian(owner_list[start][0])
            readouts = [Readout(factor.detector, factor.rows) for factor in product]
            self._slots[place, index] = {(readout, index - start): 1.0 for readout in readouts}
        return obs

    def _in_slots(self, weights: list[csr_array]) -> Iterator[dict[Slot, Array]]:
        """Yield summands of the weighted sums' derivatives in the slots."""
        whole, resources = self._trained.experiment, self._trained.resources
        slots = set().union(*self._slots.values())
        at_zero = frozenset(slot for slot in slots if is_zero_share(owner_of(whole, slot), slot[1]))
        # Measurements share a backward pass if they have the same experiment and the same slots.
        passes: dict[tuple[Experiment, frozenset[Slot]], Outputs] = {}
        for place, block in enumerate(weights, len(self._tape.operations)) if slots else ():
            experiment, outputs = self._outputs(place)
            # At a transmission of 0 a mean can grow as √T, so a variance must not hold it fixed.
            is_variance = isinstance(self._tape[place], VarianceMP) and block.nnz
            apart = frozenset(slot for slot in at_zero if is_variance and isinstance(slot[0], int))
            if apart:
                observable = self._trained.translator.hermitian(self._observables[place])
                quotients = Quotients(whole, partial(_variance, observable), 1, resources)
                yield {slot: quotients.slopes(slot)[0] * block.toarray() for slot in apart}
            summed = [(products, csr_array(block @ terms)) for products, terms in outputs]
            passes.setdefault((experiment, apart), []).extend(summed)
        count = weights[0].shape[0]
        for (experiment, apart), summed in passes.items():
            yield jacobian(experiment, slots - apart, summed, count, resources)

    def _outputs(self, place: int) -> tuple[Experiment, Outputs]:
        """Return an experiment, and sums whose derivatives in the slots are a measurement's."""
        measurement, simulation, whole = self._tape[place], self._trained, self._trained.experiment
        if isinstance(measurement, ProbabilityMP):
            readouts = [Readout(PNR, rows) for rows in simulation.groups(measurement)]
            patterns = simulation.patterns(measurement)
            return whole, table_outputs(readouts, patterns, eye_array(len(patterns), format="csr"))
        observable = simulation.translator.hermitian(self._observables[place])
        if isinstance(measurement, VarianceMP):
            whole, (observable,) = centred(whole, [observable], simulation.resources)
            observable = algebra.multiplied(observable, observable, simulation.resources)
        return whole, as_outputs(as_sums([observable]), 1)

    def _in_coefficients(self, measurement: Any, wanted: list[Origin]) -> Array:
        """Return the derivatives of a measurement in its observable's coefficients and angles."""
        whole, resources = self.simulation.experiment, self.simulation.resources
        obs = packed(measurement.obs)
        slopes = [self.simulation.translator.slope(obs, index, entry) for index, entry, _ in wanted]
        if isinstance(measurement, VarianceMP):
            observable = self.simulation.observable(measurement)
            whole, (observable, *slopes) = centred(whole, [observable, *slopes], resources)
            # The derivative of O² is O′ O + O O′.
            times = partial(algebra.multiplied, resources=resources)
            slopes = [
                combination([(1, times(slope, observable)), (1, times(observable, slope))])
                for slope in slopes
            ]
        return means(whole, slopes, resources)


def _slot_of(
    op: Any, events: Sequence[Any], place: int, index: int, hbar: float
) -> dict[Slot, float]:
    """Return the slot of an operation's parameter, with that parameter's unit."""
    event = events[place]
    if isinstance(event, Step) and event.wavepacket is not None:
        wrapper = packed(op)
        if isinstance(wrapper, WithAmplitudes) and index == len(wrapper.data) - 1:
            return {(place, WAVEPACKET): 1.0}
    kind = kind_of(event, index)
    if kind in _NOT_DIFFERENTIABLE or (kind is None and index == 0):
        raise no_derivative(packed(op))
    return {(place, index): unit_of(kind, hbar) if kind else 1.0}


def _variance(observable: Observable, whole: Experiment, _: Any, trial: Trial) -> Estimate:
    """Make one run of a variance, for a difference quotient."""
    return variance_estimate(whole, observable, trial)


class KeptDerivatives:
    """The derivatives of one execution's tapes, of which a host may ask many vector products."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, Derivatives]] = {}
        self._traced: list[Any] = []

    def with_own_operations(self, tape: Any) -> Any:
        """Transform a tape into one whose operations are copies, which `of` may change.

        PennyLane converts traced parameters to NumPy anew for each row of a Jacobian, which takes
        longer than the row. Once rows are asked for the trace is complete, so we convert them once.
        """
        operations = [copy.copy(op) for op in tape.operations]
        self._traced += operations
        copied = tape.copy(operations=operations, trainable_params=tape.trainable_params)
        return [copied], lambda results: results[0]

    def of(self, place: int, tape: Any, options: Options) -> Derivatives:
        """Return the derivatives of `tape`, which has this `place` in its batch."""
        while self._traced:
            op = self._traced.pop()
            op.data = tuple(unwrap(op.data))
        # The tape's own hash is slow, and rounds its parameters.
        key = (
            [(op.name, op.wires.labels, repr(op.hyperparameters)) for op in tape.operations],
            [measurement.hash for measurement in tape.measurements],
            [np.asarray(value).tobytes() for value in tape.data],
            tape.trainable_params,
        )
        if place not in self._known or self._known[place][0] != key:
            self._known[place] = key, Derivatives(tape, options)
        return self._known[place][1]


def _trainable_scalars(tape: Any) -> list[_Scalar]:
    """List the tape's trainable parameters, and refuse any that is not one real number."""
    operators = [*tape.operations, *(measurement.obs for measurement in tape.measurements)]
    parameters = [
        (_Scalar(place, origin), value)
        for place, op in enumerate(operators)
        if op is not None
        for origin, value in zip(origins(op), op.data)
    ]
    for (place, _), value in (parameters[index] for index in tape.trainable_params):
        if not isinstance(value, float) and (np.ndim(value) or np.iscomplexobj(value)):
            raise DerivativeError(
                f"A trainable parameter of {operators[place].name} is not one real number. Leave "
                "it out of trainable_params, or differentiate through a QNode or qml.execute."
            )
    return [parameters[index][0] for index in tape.trainable_params]
