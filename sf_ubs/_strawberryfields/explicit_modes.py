"""Rewrite a program with wavepackets or real detectors for the stock Fock backend.

Each wavepacket of a mode becomes a mode of its own. A herald keeps its light to the end, where its
response weighs the photon numbers. Nothing here uses this package's gates.
"""

import copy
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import strawberryfields as sf
from scipy.linalg import null_space
from scipy.stats import binom
from strawberryfields import ops
from strawberryfields.parameters import par_evaluate

from sf_ubs._checks import Array
from sf_ubs._model.detectors.base import Detector, effect_of
from sf_ubs._model.detectors.quadratures import Homodyne
from sf_ubs._model.readouts import Readout
from sf_ubs._model.wavepackets import acts_in_one_wavepacket
from sf_ubs._strawberryfields.operations import MEASUREMENTS, readouts_of_command


def needs_explicit_modes(program: sf.Program) -> bool:
    names = {type(command.op).__name__ for command in program.circuit}
    return not names.isdisjoint(("InWavepacket", "Measure", "Mismatch"))


class ExplicitProgram:
    """The user's program, rewritten as the stock operations of `self.program`.

    The two programs share their free parameters, which must already have values.
    """

    def __init__(self, program: sf.Program) -> None:
        self._steps: list[tuple[Any, list[int]]] = []
        self._heralds: list[tuple[Readout, int]] = []
        self._new_mode = itertools.count().__next__
        # `_explicit[mode][wavepacket]` is an explicit mode, which is numbered on its first use.
        self._explicit: dict[int, dict[Any, int]] = defaultdict(lambda: defaultdict(self._new_mode))
        for command in program.circuit:
            self._add(command.op, [register.ind for register in command.reg])
        # A mode that nothing touched needs no explicit one.
        self._groups = [self._take(register.ind) for register in program.register]
        self.program = sf.Program(max(self._new_mode(), 1))
        self.program.free_params = program.free_params
        for op, modes in self._steps:
            self.program.append(op, modes)

    def probabilities(self, table: Array) -> Array:
        """Turn the probabilities of the explicit modes into the user's, given the heralds."""
        cutoff = len(table)
        counts = np.indices(table.shape, sparse=True)
        for (detector, modes), reading in self._heralds:
            photons = np.arange(cutoff * len(modes))
            thinning = binom.pmf(photons, photons[:, None], detector.efficiency)
            logs = effect_of(detector, reading).log_likelihood(photons)
            response = thinning @ np.exp(logs - logs.max(initial=-1e300))
            table = table * response[sum(counts[mode] for mode in modes)]
        if self._heralds:
            table = table / table.sum()
        # A total beyond the cutoff goes to one more entry, which is then left out.
        totals = (np.minimum(sum(counts[mode] for mode in group), cutoff) for group in self._groups)
        result = np.zeros([cutoff + 1] * len(self._groups))
        np.add.at(result, tuple(np.broadcast_to(total, table.shape) for total in totals), table)
        return result[(slice(cutoff),) * len(self._groups)]

    def _take(self, mode: int) -> tuple[int, ...]:
        """Return the explicit modes that hold the light of `mode`, which restarts from vacuum."""
        return tuple(self._explicit.pop(mode, {}).values())

    def _apply(self, op: Any, modes: Sequence[int], wavepacket: Any = 0) -> None:
        self._steps.append((op, [self._explicit[mode][wavepacket] for mode in modes]))

    def _add(self, op: Any, modes: list[int]) -> None:
        name = type(op).__name__
        if name in MEASUREMENTS:
            for readout, reading in zip(readouts_of_command(op, modes), np.ravel(op.select)):
                self._add_herald(*readout, reading)
        elif name == "Mismatch":
            splitter = ops.BSgate(np.arccos(np.sqrt(par_evaluate(op.p[0]))))
            wavepackets = self._explicit[modes[0]]
            # A new object is a label that no other wavepacket can share.
            self._steps.append((splitter, [wavepackets[0], wavepackets[object()]]))
        elif name == "InWavepacket":
            self._add_in_wavepacket(op.operation, op.amplitudes, modes)
        elif acts_in_one_wavepacket(name):
            self._add_in_wavepacket(op, np.ones(1), modes)
        elif not isinstance(op, ops.MetaOperation):
            self._apply(op, modes)
            if (passive := _passive_part(op)) is not None:
                for other in dict.fromkeys(k for m in modes for k in self._explicit[m] if k != 0):
                    self._apply(passive, modes, other)

    def _add_herald(self, detector: Any, modes: Sequence[int], reading: Any) -> None:
        if isinstance(detector, Detector):
            light = [k for mode in modes for k in self._take(mode) or [self._new_mode()]]
            self._heralds.append((Readout(detector, tuple(light)), int(reading)))
            return
        if isinstance(detector, Homodyne):
            self._apply(ops.MeasureHomodyne(detector.phi, reading), modes)
        else:
            self._apply(ops.MeasureHeterodyne(reading), modes)
        self._take(modes[0])

    def _add_in_wavepacket(self, op: Any, amplitudes: Array, modes: list[int]) -> None:
        """Apply `op` in a basis of wavepackets whose first member has these amplitudes."""
        labels = np.flatnonzero(amplitudes).tolist()
        basis = np.column_stack((amplitudes[labels], null_space(amplitudes[None, labels].conj())))
        if isinstance(op, ops.Preparation):
            for mode in modes:
                self._take(mode)
        else:
            self._mix_wavepackets(basis.conj().T, modes, labels)
        self._apply(op, modes, labels[0])
        self._mix_wavepackets(basis, modes, labels)

    def _mix_wavepackets(self, unitary: Array, modes: list[int], labels: list[int]) -> None:
        for mode in modes:
            explicit = [self._explicit[mode][label] for label in labels]
            if len(explicit) > 1:
                self._steps.append((ops.Interferometer(unitary), explicit))
            elif unitary != 1:
                self._steps.append((ops.Rgate(np.angle(unitary.item())), explicit))


def _passive_part(op: Any) -> Any:
    """Return the part of `op` that acts on wavepackets other than the reference, or None."""
    if isinstance(op, ops.ThermalLossChannel):
        return ops.LossChannel(op.p[0])
    if not isinstance(op, ops.Ggate | ops.GaussianTransform):
        return op
    S = np.real(par_evaluate(op.p[0]))
    if not np.allclose(S @ S.T, np.eye(len(S)), 0, 1e-12):
        return None
    passive = copy.copy(op)
    passive.p = [S, *(np.zeros(len(S)) for _ in op.p[1:])]
    return passive
