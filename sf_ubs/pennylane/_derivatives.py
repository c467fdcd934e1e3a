"""Compute Jacobians and vector-Jacobian products of a tape, in PennyLane's layouts."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property, partial
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np
from pennylane.measurements import ProbabilityMP, VarianceMP
from pennylane.ops.functions import bind_new_parameters
from pennylane.queuing import QueuingManager
from scipy.sparse import csr_array, eye_array

from sf_ubs._answers.expectations import means, sum_estimate, variance_estimate
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._gradients.differences import DETECTOR_VALUES, Quotients, Results
from sf_ubs._gradients.jacobian import Slot, as_outputs, is_zero_share, jacobian
from sf_ubs._gradients.product_rule import Outputs
from sf_ubs._gradients.trainable import events_of
from sf_ubs._gradients.variances import centred
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables import algebra
from sf_ubs._model.observables.factors import Factor, Observable, Products, as_sums, combination
from sf_ubs._model.operations import Parameter, Step, unit_of
from sf_ubs._model.readouts import PNR
from sf_ubs.pennylane._errors import DerivativeError
from sf_ubs.pennylane._simulation import Options, Simulation
from sf_ubs.pennylane._translator import no_derivative, owners
from sf_ubs.pennylane._unpacked import Origin, origins, packed

# One vector product costs about as much as this many rows of a whole Jacobian.
_RESULTS_PER_PRODUCT = 50
_NOT_DIFFERENTIABLE = (Parameter.PHOTONS, Parameter.KET, Parameter.DENSITY_MATRIX)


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
        # This maps each trained parameter of an operation to the unit that the model divides out.
        self._units: dict[Slot, float] = {}
        for place, (index, _, _) in self._scalars:
            if place < len(tape.operations):
                event = events_of(self.simulation.experiment)[place]
                is_step = isinstance(event, Step)
                parameter = event.operation.parameters[index] if is_step else None
                if parameter in _NOT_DIFFERENTIABLE or not (is_step or DETECTOR_VALUES[index]):
                    raise no_derivative(packed(tape.operations[place]))
                self._units[place, index] = unit_of(parameter, options.hbar) if parameter else 1.0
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
        if self._product_count > 1 + sum(map(math.prod, self._shapes)) / _RESULTS_PER_PRODUCT:
            # The host is building the Jacobian row by row.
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
            for slopes in self._in_operations(weights):
                for row, (place, (index, entry, _)) in zip(rows, self._scalars):
                    if (slot := (place, index)) in slopes:
                        row += slopes[slot].reshape(count, -1)[:, entry] / self._units[slot]
        except InvalidInputError as error:
            raise DerivativeError(str(error)) from None
        for place, block in enumerate(weights, len(self._tape.operations)):
            if chosen := [row for row, scalar in enumerate(self._scalars) if scalar.place == place]:
                wanted = [self._scalars[row].origin for row in chosen]
                slopes_here = self._in_observable(self._tape[place], wanted)
                rows[chosen] = np.outer(slopes_here, block.toarray())
        imaginary = np.array([scalar.origin.imaginary for scalar in self._scalars])
        return np.where(imaginary[:, None], -rows.imag, rows.real)

    def _in_operations(self, weights: list[csr_array]) -> Iterator[dict[Slot, Array]]:
        """Yield summands of the weighted sums' derivatives in the operations' parameters."""
        whole, resources = self.simulation.experiment, self.simulation.resources
        at_zero = frozenset(slot for slot in self._units if is_zero_share(whole, slot))
        # Measurements share a backward pass if they have the same experiment and the same slots.
        passes: dict[tuple[Experiment, frozenset[Slot]], Outputs] = {}
        for measurement, block in zip(self._tape.measurements, weights):
            experiment, outputs = self._outputs(measurement)
            # At a transmission of 0 a mean can grow as √T, so a variance must not hold it fixed.
            apart = at_zero if isinstance(measurement, VarianceMP) and block.nnz else frozenset()
            if apart:
                results = _results(measurement, self.simulation.observable(measurement))
                quotients = Quotients(whole, results, 1, resources)
                yield {slot: quotients.in_event(*slot)[0] * block.toarray() for slot in apart}
            summed = [(products, csr_array(block @ terms)) for products, terms in outputs]
            passes.setdefault((experiment, apart), []).extend(summed)
        count = weights[0].shape[0]
        for (experiment, apart), summed in passes.items():
            yield jacobian(experiment, self._units.keys() - apart, summed, count, resources)

    def _outputs(self, measurement: Any) -> tuple[Experiment, Outputs]:
        """Return an experiment, and sums whose derivatives in the gates are the measurement's."""
        simulation, whole = self.simulation, self.simulation.experiment
        if isinstance(measurement, ProbabilityMP):
            counters = tuple(Factor(rows, detector=PNR) for rows in simulation.groups(measurement))
            patterns = simulation.patterns(measurement)
            products = Products(counters, patterns, patterns)
            return whole, [(products, eye_array(len(patterns), format="csr"))]
        observable = simulation.observable(measurement)
        if isinstance(measurement, VarianceMP):
            whole, (observable,) = centred(whole, [observable], simulation.resources)
            observable = algebra.multiplied(observable, observable, simulation.resources)
        return whole, as_outputs(as_sums([observable]), 1)

    def _in_observable(self, measurement: Any, wanted: list[Origin]) -> Array:
        """Return the derivatives of a measurement in the parameters of its observable."""
        names = [owner.name for owner, _ in owners(packed(measurement.obs))]
        is_detector = np.array([names[index] == "DetectorProjector" for index, *_ in wanted])
        slopes = np.zeros(len(wanted), complex)
        for row in np.flatnonzero(is_detector):
            slopes[row] = self._in_detector(measurement, wanted[row].index_in_data)
        if others := list(compress(wanted, ~is_detector)):
            slopes[~is_detector] = self._in_coefficients(measurement, others)
        return slopes

    def _in_detector(self, measurement: Any, index: int) -> float:
        """Return the derivative of a measurement in a projector's efficiency or dark counts."""
        simulation = self.simulation
        obs = packed(measurement.obs)
        projector, index_in_projector = owners(obs)[index]
        if not (name := DETECTOR_VALUES[index_in_projector]):
            raise no_derivative(projector)
        value = float(np.ravel(obs.data[index])[0])

        def results_at(change: float) -> Results:
            data = [*obs.data[:index], Fraction(value) + Fraction(change), *obs.data[index + 1 :]]
            with QueuingManager.stop_recording():
                changed = bind_new_parameters(obs, data)
                return _results(measurement, simulation.translator.hermitian(changed))

        quotients = Quotients(simulation.experiment, results_at(0.0), 1, simulation.resources)
        return quotients.in_results(results_at, value if name == "efficiency" else None)[0]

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


def _results(measurement: Any, observable: Observable) -> Results:
    """Return the function that estimates the observable's variance or mean, as is measured."""
    if isinstance(measurement, VarianceMP):
        return lambda whole, trial: variance_estimate(whole, observable, trial)
    return lambda whole, trial: sum_estimate(whole, as_sums([observable]), 1, trial)


class KeptDerivatives:
    """The derivatives of one execution's tapes, of which a host may ask many vector products."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, Derivatives]] = {}

    def of(self, place: int, tape: Any, options: Options) -> Derivatives:
        """Return the derivatives of `tape`, which has this `place` in its batch."""
        # The tape's hash rounds its parameters.
        key = tape.hash, [np.asarray(value).tobytes() for value in tape.data]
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
