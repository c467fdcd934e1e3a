"""Jacobians and vector-Jacobian products of a tape, in the layouts that PennyLane expects."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import pairwise, permutations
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
from sf_ubs._gradients.variances import centred, slope_at_zero
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables import algebra
from sf_ubs._model.observables.factors import Factor, Products, as_sums, combination
from sf_ubs._model.operations import Parameter, Step, unit_of
from sf_ubs._model.readouts import PNR
from sf_ubs.pennylane._errors import DerivativeError
from sf_ubs.pennylane._simulation import Options, Simulation
from sf_ubs.pennylane._translator import no_derivative, owners
from sf_ubs.pennylane._unpacked import Origin, origins, packed

# One vector product costs about as much as this many rows of a whole Jacobian.
_RESULTS_PER_PRODUCT = 50
_FIXED = (Parameter.PHOTONS, Parameter.KET, Parameter.DENSITY_MATRIX)


class _Slot(NamedTuple):
    """A trainable scalar: the place of its operation or measurement in the tape, and its origin."""

    place: int
    origin: Origin


class Derivatives:
    """Of a tape's measurements in its trainable parameters."""

    def __init__(self, tape: Any, options: Options) -> None:
        if tape.shots and tape.trainable_params:
            raise DerivativeError(
                f"Samples have no exact derivative, and this circuit has {tape.shots.total_shots} "
                "shots. Use shots=None, or estimate with diff_method='spsa' and a large step h."
            )
        self._tape, self._slots = tape, _trainable_slots(tape)
        self.simulation = Simulation(tape, options)
        # For each parameter of an operation that is trained, the unit that the model divides out.
        self._units: dict[tuple[int, int], float] = {}
        for place, (index, _, _) in self._slots:
            if place < len(tape.operations):
                event = events_of(self.simulation.experiment)[place]
                kind = event.operation.parameters[index] if isinstance(event, Step) else None
                if kind in _FIXED or (kind is None and not DETECTOR_VALUES[index]):
                    raise no_derivative(packed(tape.operations[place]))
                self._units[place, index] = 1.0 if kind is None else unit_of(kind, options.hbar)
        self._shapes = [
            (math.prod(self.simulation.sizes(each)),) if isinstance(each, ProbabilityMP) else ()
            for each in tape.measurements
        ]
        self._products = 0

    def jacobians(self) -> list[list[Array]]:
        """For each measurement, its derivative in each parameter."""
        if not self._slots:
            return [[] for _ in self._shapes]
        starts = np.cumsum([0, *map(math.prod, self._shapes)]).tolist()
        mixings = [
            eye_array(starts[-1], stop - start, k=-start, format="csr")
            for start, stop in pairwise(starts)
        ]
        blocks = np.split(self._mixed(mixings), starts[1:-1], axis=1)
        return [[row.reshape(shape) for row in block] for block, shape in zip(blocks, self._shapes)]

    @cached_property
    def _whole(self) -> list[Array]:
        """For each measurement, the Jacobian of shape (parameters, results)."""
        return [np.reshape(rows, (len(rows), -1)) for rows in self.jacobians()]

    def vector_product(self, cotangents: Sequence[Any]) -> tuple[Array, ...]:
        """The gradient of Σ cotangent · result. JAX may put batch axes before each cotangent."""
        if not self._slots:
            return ()
        arrays = [np.asarray(cotangent, float) for cotangent in cotangents]
        batch = np.broadcast_shapes(
            *(array.shape[: array.ndim - len(shape)] for array, shape in zip(arrays, self._shapes))
        )
        self._products += 1
        if self._products > 1 + sum(map(math.prod, self._shapes)) / _RESULTS_PER_PRODUCT:
            # The host is building the Jacobian row by row.
            total: Any = sum(
                np.inner(array if shape else array[..., None], block)
                for array, block, shape in zip(arrays, self._whole, self._shapes)
            )
            return tuple(np.moveaxis(total, -1, 0))
        mixings = [
            csr_array(np.broadcast_to(array, batch + shape).reshape(-1, math.prod(shape)))
            for array, shape in zip(arrays, self._shapes)
        ]
        return tuple(row.reshape(batch) for row in self._mixed(mixings))

    def _mixed(self, mixings: list[csr_array]) -> Array:
        """The derivatives, of shape (parameters, sums), of sums that mix the measurements."""
        count = mixings[0].shape[0]
        rows = np.zeros((len(self._slots), count), complex)
        try:
            for slopes in self._in_operations(mixings):
                for row, (place, (index, entry, _)) in zip(rows, self._slots):
                    if (slot := (place, index)) in slopes:
                        row += slopes[slot].reshape(count, -1)[:, entry] / self._units[slot]
        except InvalidInputError as error:
            raise DerivativeError(str(error)) from None
        for place, mixing in enumerate(mixings, len(self._tape.operations)):
            own = [row for row, slot in enumerate(self._slots) if slot.place == place]
            if own:
                measurement, wanted = self._tape[place], [self._slots[i].origin for i in own]
                rows[own] = np.outer(self._of_observable(measurement, wanted), mixing.toarray())
        imaginary = np.array([slot.origin.imaginary for slot in self._slots])
        return np.where(imaginary[:, None], -rows.imag, rows.real)

    def _in_operations(self, mixings: list[csr_array]) -> Iterator[dict[Slot, Array]]:
        """Yield parts of the derivatives of the mixed measurements in the operations' parameters."""
        whole, resources = self.simulation.experiment, self.simulation.resources
        at_zero = frozenset(slot for slot in self._units if is_zero_share(whole, slot))
        # Measurements share a backward pass if they have the same experiment and the same slots.
        passes: dict[tuple[Experiment, frozenset[Slot]], Outputs] = {}
        for measurement, mixing in zip(self._tape.measurements, mixings):
            experiment, outputs = self._outputs(measurement)
            apart = at_zero if isinstance(measurement, VarianceMP) and mixing.nnz else frozenset()
            for slot in apart:
                slope = slope_at_zero(
                    whole, self.simulation.observable(measurement), slot, resources
                )
                yield {slot: slope * mixing.toarray()}
            mixed = [(products, csr_array(mixing @ weights)) for products, weights in outputs]
            passes.setdefault((experiment, apart), []).extend(mixed)
        for (experiment, apart), mixed in passes.items():
            yield jacobian(
                experiment, self._units.keys() - apart, mixed, mixings[0].shape[0], resources
            )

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

    def _of_observable(self, measurement: Any, wanted: list[Origin]) -> Array:
        """The derivatives of a measurement in its observable's own parameters."""
        parts = owners(packed(measurement.obs))
        is_detector = np.array(
            [parts[index][0].name == "DetectorProjector" for index, *_ in wanted]
        )
        slopes = np.zeros(len(wanted), complex)
        for row in np.flatnonzero(is_detector):
            slopes[row] = self._of_detector(measurement, wanted[row].index_in_data)
        if others := [origin for origin, own in zip(wanted, is_detector) if not own]:
            slopes[~is_detector] = self._of_coefficients(measurement, others)
        return slopes

    def _of_detector(self, measurement: Any, index: int) -> float:
        """The derivative in the efficiency or the dark counts of a projector."""
        simulation, obs = self.simulation, packed(measurement.obs)
        (projector, own_index), value = owners(obs)[index], float(np.ravel(obs.data[index])[0])
        if not (name := DETECTOR_VALUES[own_index]):
            raise no_derivative(projector)

        def results_at(change: float) -> Results:
            data = [*obs.data[:index], Fraction(value) + Fraction(change), *obs.data[index + 1 :]]
            with QueuingManager.stop_recording():
                observable = simulation.translator.hermitian(bind_new_parameters(obs, data))
            if isinstance(measurement, VarianceMP):
                return lambda whole, trial: variance_estimate(whole, observable, trial)
            return lambda whole, trial: sum_estimate(whole, as_sums([observable]), 1, trial)

        quotients = Quotients(simulation.experiment, results_at(0.0), 1, simulation.resources)
        return quotients.in_results(results_at, value if name == "efficiency" else None)[0]

    def _of_coefficients(self, measurement: Any, wanted: list[Origin]) -> Array:
        """Return the derivatives of a measurement in its observable's coefficients and angles."""
        simulation, obs = self.simulation, packed(measurement.obs)
        whole, resources = simulation.experiment, simulation.resources
        slopes = [simulation.translator.slope(obs, index, entry) for index, entry, _ in wanted]
        if isinstance(measurement, VarianceMP):
            whole, (observable, *slopes) = centred(
                whole, [simulation.observable(measurement), *slopes], resources
            )
            # The derivative of O² is O′ O + O O′.
            slopes = [
                combination(
                    (1, algebra.multiplied(*pair, resources))
                    for pair in permutations((slope, observable))
                )
                for slope in slopes
            ]
        return means(whole, slopes, resources)


class KeptDerivatives:
    """Those of the tapes of one execution, for which a host may ask many vector products."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, Derivatives]] = {}

    def of(self, place: int, tape: Any, options: Options) -> Derivatives:
        """Those of `tape`, which has this `place` in its batch."""
        # The tape's hash rounds its parameters.
        key = tape.hash, [np.asarray(value).tobytes() for value in tape.data]
        if place not in self._known or self._known[place][0] != key:
            self._known[place] = key, Derivatives(tape, options)
        return self._known[place][1]


def _trainable_slots(tape: Any) -> list[_Slot]:
    owners = [*tape.operations, *(measurement.obs for measurement in tape.measurements)]
    slots = [
        (_Slot(place, origin), value)
        for place, op in enumerate(owners)
        if op is not None
        for origin, value in zip(origins(op), op.data)
    ]
    for (place, _), value in (slots[index] for index in tape.trainable_params):
        if not isinstance(value, float) and (np.ndim(value) or np.iscomplexobj(value)):
            raise DerivativeError(
                f"A trainable parameter of {owners[place].name} is not one real number. Leave it "
                "out of trainable_params, or differentiate through a QNode or qml.execute."
            )
    return [slots[index][0] for index in tape.trainable_params]
