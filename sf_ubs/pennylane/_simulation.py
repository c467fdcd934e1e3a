"""One tape as an experiment, and its exact results."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pennylane.measurements import ProbabilityMP, VarianceMP

from sf_ubs._answers import expectations
from sf_ubs._answers.heralds import require_possible_heralds
from sf_ubs._answers.probabilities import all_probabilities
from sf_ubs._checks import Array
from sf_ubs._gradients.recording import Recording
from sf_ubs._model.detectors import PNR, Readout
from sf_ubs._model.observables import Observable
from sf_ubs._numerics.running.resources import Resources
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

    def __init__(self, tape: Any, options: Options) -> None:
        self.resources, self._cutoff = options.resources.started(), options.cutoff
        self._wires = all_wires(tape, options.wires)
        for measurement in tape.measurements:
            require_supported(measurement, bool(tape.shots), options.cutoff)
        # Wires that nothing touches or measures cost nothing.
        used = tape.wires if all(m.wires for m in tape.measurements) else self._wires
        mode_of = {wire: mode for mode, wire in enumerate(used)}
        events = [event_of(op, mode_of, options.hbar) for op in tape.operations]
        self.recording = Recording(
            events, len(used), self.resources, lambda place: naming(packed(tape.operations[place]))
        )
        self.experiment = self.recording.result
        self._rows_of = dict(zip(used, self.recording.groups))
        self.translator = Translator(self._rows_of, options.hbar, self.resources)
        if self.experiment.heralds:
            require_possible_heralds(self.experiment, self.resources)

    def groups(self, measurement: Any) -> list[tuple[int, ...]]:
        """For each of its wires, the rows of all wavepackets."""
        return [self._rows_of[wire] for wire in measurement.wires or self._wires]

    def sizes(self, measurement: Any) -> list[int]:
        """The shape of a table of the patterns below the cutoff."""
        assert self._cutoff is not None
        return [self._cutoff] * len(self.groups(measurement))

    def patterns(self, measurement: Any) -> Array:
        """Those patterns, with the first wire running slowest."""
        sizes = self.sizes(measurement)
        count = float(min(sizes[0] ** len(sizes), 10**300))
        self.resources.require(f"A list of {count:.3g} patterns", 0, 64 * count * (len(sizes) + 2))
        return np.indices(sizes).reshape(len(sizes), -1).T

    def observable(self, measurement: Any) -> Observable:
        return self.translator.hermitian(packed(measurement.obs))

    def exact(self, measurement: Any) -> Array:
        if isinstance(measurement, ProbabilityMP):
            readouts = [Readout(PNR, rows) for rows in self.groups(measurement)]
            sizes = self.sizes(measurement)
            return all_probabilities(self.experiment, readouts, sizes, self.resources).ravel()
        observable = self.observable(measurement)
        if isinstance(measurement, VarianceMP):
            return np.array(expectations.variance(self.experiment, observable, self.resources))[()]
        return expectations.means(self.experiment, [observable], self.resources)[0].real
