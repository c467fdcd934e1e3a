"""Rewrite a program with wavepackets or real detectors for the stock Fock backend.

Each wavepacket of a mode becomes a mode of its own. A herald keeps its light to the end, where its
response weighs the photon numbers. Nothing here uses this package's gates.
"""

import copy
import itertools
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import strawberryfields as sf
from scipy.linalg import null_space
from scipy.stats import binom
from strawberryfields import ops
from strawberryfields.parameters import par_evaluate
from strawberryfields.program_utils import Command

from sf_ubs._checks import Array
from sf_ubs._model.detectors import Detector, FieldDetector, Homodyne, Readout, effect_of
from sf_ubs._model.wavepackets import acts_in_one_wavepacket
from sf_ubs._strawberryfields.operations import MEASUREMENTS, readouts_of_command

_OWN = ("InWavepacket", "Measure", "Mismatch")


def needs_explicit_modes(commands: list[Command]) -> bool:
    return any(type(command.op).__name__ in _OWN for command in commands)


class ExplicitProgram(NamedTuple):
    """A program of stock operations, the modes that make up each of the user's, and the heralds."""

    program: sf.Program
    groups: list[tuple[int, ...]]
    heralds: list[tuple[Readout, int]]

    def probabilities(self, table: Array) -> Array:
        """The user's, from those of the explicit modes. Heralds are divided by their share."""
        counts, cutoff = np.indices(table.shape, sparse=True), len(table)
        for (detector, modes), reading in self.heralds:
            photons = np.arange(cutoff * len(modes))
            thinning = binom.pmf(photons, photons[:, None], detector.efficiency)
            logs = effect_of(detector, reading).log_likelihood(photons)
            response = thinning @ np.exp(logs - logs.max(initial=-1e300))
            table = table * response[sum(counts[mode] for mode in modes)]
        if self.heralds:
            table = table / table.sum()
        # A total beyond the cutoff goes to one more entry, which is then left out.
        totals = (np.minimum(sum(counts[mode] for mode in own), cutoff) for own in self.groups)
        result = np.zeros([cutoff + 1] * len(self.groups))
        np.add.at(result, tuple(np.broadcast_to(total, table.shape) for total in totals), table)
        return result[(slice(cutoff),) * len(self.groups)]


class _Writer:
    def __init__(self) -> None:
        self.steps: list[tuple[Any, list[int]]] = []
        self.heralds: list[tuple[Readout, int]] = []
        self.numbers = itertools.count()
        # For each of the user's modes, the explicit mode of each wavepacket.
        self.explicit: dict[int, dict[Any, int]] = defaultdict(dict)

    def mode(self, mode: int, label: Any = 0) -> int:
        if label not in self.explicit[mode]:
            self.explicit[mode][label] = next(self.numbers)
        return self.explicit[mode][label]

    def take(self, mode: int) -> tuple[int, ...]:
        """All the light of a mode, which then starts again from vacuum."""
        return tuple(self.explicit.pop(mode, {}).values())

    def add(self, op: Any, modes: list[int]) -> None:
        name = type(op).__name__
        if name in MEASUREMENTS:
            for (detector, own), reading in zip(
                readouts_of_command(op, modes), np.ravel(op.select)
            ):
                if not isinstance(detector, Detector):
                    self._field_herald(detector, reading, own[0])
                    continue
                light = [row for mode in own for row in self.take(mode) or [next(self.numbers)]]
                self.heralds.append((Readout(detector, tuple(light)), int(reading)))
        elif name == "Mismatch":
            splitter = ops.BSgate(np.arccos(np.sqrt(par_evaluate(op.p[0]))))
            self.steps.append((splitter, [self.mode(modes[0]), self.mode(modes[0], object())]))
        elif name == "InWavepacket":
            self._in_wavepacket(op.operation, op.amplitudes, modes)
        elif acts_in_one_wavepacket(name):
            self._in_wavepacket(op, np.ones(1), modes)
        elif not isinstance(op, ops.MetaOperation):
            self.steps.append((op, [self.mode(mode) for mode in modes]))
            labels = dict.fromkeys(k for mode in modes for k in self.explicit[mode] if k != 0)
            for label in labels if (passive := _passive_part(op)) is not None else ():
                self.steps.append((passive, [self.mode(mode, label) for mode in modes]))

    def _field_herald(self, detector: FieldDetector, reading: Any, mode: int) -> None:
        if isinstance(detector, Homodyne):
            self.steps.append((ops.MeasureHomodyne(detector.phi, reading), [self.mode(mode)]))
        else:
            self.steps.append((ops.MeasureHeterodyne(reading), [self.mode(mode)]))
        self.take(mode)

    def _in_wavepacket(self, op: Any, amplitudes: Array, modes: list[int]) -> None:
        labels = np.flatnonzero(amplitudes).tolist()
        turn = np.column_stack((amplitudes[labels], null_space(amplitudes[None, labels].conj())))
        is_preparation = isinstance(op, ops.Preparation)
        for mode in modes if is_preparation else ():
            self.take(mode)
        rows = [[self.mode(mode, label) for label in labels] for mode in modes]

        def turned(matrix: Array) -> list[tuple[Any, list[int]]]:
            if len(matrix) == 1:
                return [(ops.Rgate(np.angle(matrix.item())), own) for own in rows if matrix != 1]
            return [(ops.Interferometer(matrix), own) for own in rows]

        self.steps += [] if is_preparation else turned(turn.conj().T)
        self.steps += [(op, [own[0] for own in rows]), *turned(turn)]


def _passive_part(op: Any) -> Any:
    """What acts on the other wavepackets, for an operation that the "ubs" backend accepted."""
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


def explicit_program(program: sf.Program, commands: list[Command]) -> ExplicitProgram:
    """Its free parameters are those of `program`, and must have their values."""
    writer = _Writer()
    for command in commands:
        writer.add(command.op, [register.ind for register in command.reg])
    # A mode that nothing touched needs no explicit one.
    groups = [writer.take(register.ind) for register in program.register]
    explicit = sf.Program(max(next(writer.numbers), 1))
    explicit.free_params = program.free_params
    for op, modes in writer.steps:
        explicit.append(op, modes)
    return ExplicitProgram(explicit, groups, writer.heralds)
