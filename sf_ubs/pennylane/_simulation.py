"""One tape as an experiment, and its exact results."""

import copy
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from pennylane.measurements import ProbabilityMP, VarianceMP

from sf_ubs._answers.expectations import expectations
from sf_ubs._answers.fock_arrays import probability_table
from sf_ubs._answers.probabilities import require_possible_heralds
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._gradients.recording import Recording, Step
from sf_ubs._model import observables as algebra
from sf_ubs._model.gates import Gate
from sf_ubs._model.observables import Kind, Observable
from sf_ubs._numerics.resources import Resources
from sf_ubs.pennylane._measurements import all_wires, require_supported
from sf_ubs.pennylane._steps import step_of
from sf_ubs.pennylane._translator import Translator
from sf_ubs.pennylane._unpacked import packed

# Above this amplitude, squaring the mean photon number would cost a variance over four digits.
_BRIGHT = 100.0
_ROUNDING = 1e-15
_VARIANCE_ERROR = 1e-6


@dataclass(frozen=True)
class Options:
    """The device's options, checked."""

    wires: Any
    cutoff: int | None
    hbar: float
    resources: Resources


class Simulation:
    """`trainable` lists the operations that a backward pass will ask about."""

    def __init__(self, tape: Any, options: Options, trainable: Collection[int] = ()) -> None:
        self.resources, self._cutoff = options.resources, options.cutoff
        self._wires = all_wires(tape, options.wires)
        for measurement in tape.measurements:
            require_supported(measurement, bool(tape.shots), options.cutoff)
        # Wires that nothing touches or measures cost nothing.
        used = tape.wires if all(m.wires for m in tape.measurements) else self._wires
        self._mode_of = {wire: mode for mode, wire in enumerate(used)}
        self.translator = Translator(self._mode_of, options.hbar, self.resources)
        self._trainable = trainable
        self._record([step_of(op, self._mode_of, options.hbar) for op in tape.operations])
        if self.experiment.heralds:
            require_possible_heralds(self.experiment, self.resources)

    def _record(self, steps: list[Step]) -> None:
        self.steps = steps
        self.recording = Recording(steps, len(self._mode_of), self.resources, self._trainable)
        self.experiment = self.recording.result

    def modes(self, measurement: Any) -> list[int]:
        return [self._mode_of[wire] for wire in measurement.wires or self._wires]

    def sizes(self, measurement: Any) -> list[int]:
        """The shape of a table of the patterns below the cutoff."""
        assert self._cutoff is not None
        return [self._cutoff] * len(self.modes(measurement))

    def patterns(self, measurement: Any) -> Array:
        """Those patterns, with the first wire running slowest."""
        sizes = self.sizes(measurement)
        count = float(min(sizes[0] ** len(sizes), 10**300))
        self.resources.require(f"A list of {count:.3g} patterns", 0, 64 * count * (len(sizes) + 2))
        return np.indices(sizes).reshape(len(sizes), -1).T

    def observable(self, measurement: Any) -> Observable:
        return self.translator.hermitian(packed(measurement.obs))

    def means(self, observables: list[Observable]) -> Array:
        outputs = algebra.as_outputs(observables)
        return expectations(self.experiment, outputs, len(observables), self.resources)

    def centred(self, *observables: Observable) -> tuple["Simulation", list[Observable]]:
        """The observables less their means, and the simulation in which to multiply them.

        A bright displacement moves from the light into the observables, so it is never squared.
        """
        factors = {factor for each in observables for term in each for factor in term}
        counted = {factor.mode for factor in factors if factor.kind != Kind.MOMENT}
        modes, d = sorted({factor.mode for factor in factors} - counted), self.experiment.d
        shifts = {mode: complex(d[mode]) for mode in modes if abs(d[mode]) > _BRIGHT}
        frame = self
        if shifts:
            back = Gate(np.eye(len(shifts), dtype=complex), None, -d[list(shifts)])
            frame = copy.copy(self)
            frame._record([*self.steps, Step(list(shifts), gate=back)])
        moved = [algebra.displaced(each, shifts, self.resources) | {(): 0j} for each in observables]
        return frame, [
            algebra.combination([(1, each), (-mean, algebra.single([]))])
            for each, mean in zip(moved, frame.means(moved).real)
        ]

    def _variance(self, observable: Observable) -> Array:
        frame, (centred,) = self.centred(observable)
        square = algebra.product(centred, centred, self.resources)
        terms = frame.means([{term: weight} for term, weight in square.items()])
        value, size = terms.sum().real, np.abs(terms).sum()
        unit = max((abs(weight) for term, weight in observable.items() if term), default=0.0)
        if not _ROUNDING * size <= _VARIANCE_ERROR * max(value, unit**2):
            raise InvalidInputError(
                f"The variance is lost in the rounding of terms of size {size:.3g}. Use fewer "
                "photons or less squeezing, and keep projectors off the wires of bright light."
            )
        return np.maximum(value, 0)

    def exact(self, measurement: Any) -> Array:
        if isinstance(measurement, ProbabilityMP):
            marginal = self.experiment.marginal(self.modes(measurement))
            return probability_table(marginal, self.sizes(measurement), self.resources).ravel()
        observable = self.observable(measurement)
        if isinstance(measurement, VarianceMP):
            return self._variance(observable)
        return self.means([observable])[0].real
