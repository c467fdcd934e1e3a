"""Run one tape as an experiment, and compute its exact results."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from pennylane.measurements import ProbabilityMP, VarianceMP

from sf_ubs._answers import expectations
from sf_ubs._answers.heralds import require_possible_heralds
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._gradients.slots import Slot, without_zeros
from sf_ubs._gradients.trainable import on_fresh_rows
from sf_ubs._model.circuit import Circuit
from sf_ubs._model.experiment import Group
from sf_ubs._model.observables.factors import Observable
from sf_ubs._model.readouts import PNR, on_each
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._state import State
from sf_ubs.pennylane._errors import naming
from sf_ubs.pennylane._measurements import all_wires, require_supported
from sf_ubs.pennylane._steps import event_of
from sf_ubs.pennylane._translator import Translator
from sf_ubs.pennylane._unpacked import packed


@dataclass(frozen=True)
class Options:
    """The device's options, checked."""

    wires: Any
    cutoff: int | None
    hbar: float
    resources: Resources


class Simulation:
    """A tape's operations, run once, and what its measurements need of them."""

    def __init__(self, tape: Any, options: Options, trained: Collection[Slot] = ()) -> None:
        """Run the tape, with the `trained` values moved off the zeros that hide their slopes."""
        self.resources = options.resources.started()
        self._cutoff = options.cutoff
        self._wires = all_wires(tape, options.wires)
        for measurement in tape.measurements:
            require_supported(measurement, bool(tape.shots), options.cutoff)
        # Wires that nothing touches or measures cost nothing.
        used = tape.wires if all(m.wires for m in tape.measurements) else self._wires
        self._mode_of = {wire: mode for mode, wire in enumerate(used)}
        events = [event_of(op, self._mode_of, options.hbar) for op in tape.operations]
        rows, placed, outputs = on_fresh_rows(without_zeros(events, trained), len(used))
        self.resources.require(f"A circuit of {rows} modes", 0, 128.0 * rows**2)
        circuit = Circuit(rows, is_trainable=True)
        for op, event in zip(tape.operations, placed):
            try:
                circuit.run(event)
            except InvalidInputError:
                with naming(packed(op)):
                    raise
        self.experiment = circuit.experiment(outputs)
        groups = circuit.groups(outputs)
        modes = tuple(range(len(used)))
        self.state = State(self.experiment, groups, modes, self.resources, options.hbar)
        self.translator = Translator(dict(zip(used, groups)), options.hbar, self.resources)
        require_possible_heralds(self.experiment, self.resources)

    def modes(self, measurement: Any) -> list[int]:
        return [self._mode_of[wire] for wire in measurement.wires or self._wires]

    def groups(self, measurement: Any) -> list[Group]:
        """Return the rows of all the wavepackets of each wire that is measured."""
        return [self.state.groups[mode] for mode in self.modes(measurement)]

    def sizes(self, measurement: Any) -> list[int]:
        """Return the shape of a table of the measured wires' patterns below the cutoff."""
        assert self._cutoff is not None
        return [self._cutoff] * len(self.groups(measurement))

    def patterns(self, measurement: Any) -> Array:
        """List the patterns below the cutoff, with the first wire running slowest."""
        sizes = self.sizes(measurement)
        count = float(min(sizes[0] ** len(sizes), 10**300))
        self.resources.require(f"A list of {count:.3g} patterns", 0, 64 * count * (len(sizes) + 2))
        return np.indices(sizes).reshape(len(sizes), -1).T

    def observable(self, measurement: Any) -> Observable:
        return self.translator.hermitian(packed(measurement.obs))

    def exact(self, measurement: Any) -> Array:
        if isinstance(measurement, ProbabilityMP):
            readouts = on_each(PNR, self.modes(measurement))
            return self.state.all_probabilities(readouts, self.sizes(measurement)).ravel()
        observable = self.observable(measurement)
        if isinstance(measurement, VarianceMP):
            return np.array(expectations.variance(self.experiment, observable, self.resources))[()]
        return expectations.means(self.experiment, [observable], self.resources)[0].real
