"""Sample a narrow passive circuit event by event, as a ket that each detector collapses.

A mode is counted as soon as nothing more happens to it, and so is the light that a loss removes. A
fibre loop then never holds more than a few modes, however many time bins pass through it. A click
is a count that is read as 1, and the hidden counts only serve to draw the shot.
"""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.operations import Step
from sf_ubs._model.record import Event, Renaming
from sf_ubs._numerics.gaussians.fock_map import LONGEST_AXIS
from sf_ubs._numerics.gaussians.fock_steps import mixed
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.running.resources import Resources, entry_count
from sf_ubs._sampling.base import Drawn, weighted_choices

_ENTRIES_AT_ONCE = 2**18
_LARGEST_KET = 1e7
_ACTION_SECONDS = 4e-5


class _Action(NamedTuple):
    """One thing that happens to some wires. A wire is a mode from one preparation to the next.

    It prepares the `ket`, or applies the `matrix`, or counts the photons if it has neither.
    """

    wires: tuple[int, ...]
    ket: Array | None = None
    matrix: Array | None = None


def _actions_of(
    step: Step, wires: tuple[int, ...], new_wires: Iterator[int]
) -> list[_Action] | None:
    """Return the actions of a step, or None unless it is a ket, a passive gate or a loss."""
    if step.wavepacket is not None or step.operation.name == "Mismatch":
        return None
    if step.operation.gate is None:
        if step.operation.name in ("Vacuum", "Fock"):
            photons = step.values[0] if step.values else 0
            if photons > LONGEST_AXIS:
                return None
            return [_Action((wire,), np.eye(1, photons + 1, photons)[0]) for wire in wires]
        terms = getattr(step.values[0], "terms", None)
        if terms is None or not terms.is_pure or entry_count(terms.kets.max(0) + 1) > _LARGEST_KET:
            return None
        ket = DOUBLE.zeros(terms.kets.max(axis=0) + 1)
        ket[tuple(terms.kets.T)] = terms.weights
        return [_Action(wires, ket)]
    if step.operation.input is not None or len(wires) > 2:
        return None
    U, V, d, noise = step.gate()
    if any(part is not None and part.any() for part in (V, d)) or len(U) != len(wires):
        return None
    if noise is None or not noise.any():
        return [_Action(wires, matrix=U.T)]
    if len(wires) > 1 or noise[1].any():
        return None
    loss = np.array([[U[0, 0], np.linalg.norm(noise)], [0, 0]])
    return [_Action((*wires, next(new_wires)), matrix=loss)]


def _in_causal_order(events: Sequence[Event], names: Sequence[Hashable]) -> Any:
    """Return the actions that can affect the modes `names`, and those modes' wires; or else None.

    The actions that the first of these modes needs come first, then those of the second, and so on.
    """
    new_wires = itertools.count()
    wire_of: dict[Hashable, int] = {}
    steps: list[tuple[Step, tuple[int, ...]]] = []
    latest: dict[int, int] = {}
    predecessors: dict[int, list[int]] = {}
    for event in events:
        if isinstance(event, Renaming):
            wire_of[event.new_name] = wire_of.pop(event.name, next(new_wires))
        elif isinstance(event, Step):
            for mode in event.modes:
                if event.operation.input is not None or mode not in wire_of:
                    wire_of[mode] = next(new_wires)
            wires = tuple(wire_of[mode] for mode in event.modes)
            predecessors[len(steps)] = [latest[wire] for wire in wires if wire in latest]
            latest |= dict.fromkeys(wires, len(steps))
            steps.append((event, wires))
        else:
            return None
    outputs = [wire_of.get(name, -1) for name in names]
    actions = []
    for output in filter(latest.__contains__, outputs):
        needed, pending = [], [latest[output]]
        while pending:
            if (index := pending.pop()) in predecessors:
                needed.append(index)
                pending += predecessors.pop(index)
        for index in sorted(needed):
            if (more := _actions_of(*steps[index], new_wires)) is None:
                return None
            actions += more
    return actions, outputs


def _scheduled(actions: list[_Action]) -> list[_Action]:
    """Prepare each ket just before its first gate, and count each wire just after its last."""
    last = {wire: index for index, action in enumerate(actions) for wire in action.wires}
    kets = {wire: action for action in actions if action.ket is not None for wire in action.wires}
    has_gate = {wire for action in actions if action.ket is None for wire in action.wires}
    schedule: list[_Action] = []
    for index, action in enumerate(actions):
        if action.ket is not None and not has_gate.isdisjoint(action.wires):
            continue
        ended = [wire for wire in action.wires if last[wire] == index and wire in has_gate]
        for wire in action.wires:
            if (preparation := kets.get(wire)) is not None:
                schedule.append(preparation)
                ended += [other for other in preparation.wires if other not in has_gate]
                for other in preparation.wires:
                    del kets[other]
        schedule += [action] * (action.ket is None)
        schedule += [_Action((wire,)) for wire in reversed(ended)]
    return schedule


class Trajectories:
    """A sampler of the photon counts in some modes of a circuit's record.

    Attributes:
        seconds: The estimated time of a shot, which is infinite if the circuit does not suit.
        set_up_seconds: The time of Python for each batch of shots.
    """

    def __init__(
        self, events: Sequence[Event], names: Sequence[Hashable], efficiencies: Sequence[float]
    ) -> None:
        self._efficiencies = np.array(efficiencies, float)
        self.seconds = self.set_up_seconds = math.inf
        if (ordered := _in_causal_order(events, names)) is None:
            return
        self._schedule, self._outputs = _scheduled(ordered[0]), ordered[1]
        # This bounds the photons on each wire that is in the ket.
        most: dict[int, int] = {}
        total, work, self._largest = 0, 0.0, 1.0
        for wires, ket, matrix in self._schedule:
            if ket is not None:
                most |= {wire: size - 1 for wire, size in zip(wires, ket.shape)}
                total += sum(ket.shape) - ket.ndim
            elif matrix is not None:
                most |= dict.fromkeys(wires, min(sum(most.get(wire, 0) for wire in wires), total))
            size = entry_count(photons + 1 for photons in most.values())
            self._largest, work = max(self._largest, size), work + size
            if ket is None and matrix is None:
                del most[wires[0]]
        if self._largest <= _LARGEST_KET:
            self.seconds, self.set_up_seconds = 1e-8 * work, _ACTION_SECONDS * len(self._schedule)

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        step = int(_ENTRIES_AT_ONCE // self._largest) + 1
        sizes = (min(step, shots - start) for start in range(0, shots, step))
        counts = np.concatenate([self._followed(size, generator, resources) for size in sizes])
        if (self._efficiencies != 1).any():
            counts = generator.binomial(counts, self._efficiencies)
        return Drawn(counts)

    def _followed(self, shots: int, generator: np.random.Generator, resources: Resources) -> Array:
        """Follow these many kets together, as an array with a further axis for each open wire."""
        kets = np.ones(shots, complex)
        axes: list[int] = [-1]
        counts: dict[int, Array] = {}
        for wires, ket, matrix in self._schedule:
            resources.stop_if_due()
            new = [wire for wire in wires if wire not in axes]
            axes += new
            if ket is not None:
                kets = np.multiply.outer(kets, ket)
                continue
            kets = kets.reshape(kets.shape + (1,) * len(new))
            if matrix is not None:
                kets = _after_gate(kets, [axes.index(wire) for wire in wires], matrix)
            else:
                kets, counts[wires[0]] = _counted(kets, axes.index(wires[0]), generator)
                axes.remove(wires[0])
        return np.transpose([counts.get(wire, np.zeros(shots, np.int64)) for wire in self._outputs])


def _after_gate(kets: Array, axes: list[int], matrix: Array) -> Array:
    """Apply a passive gate to one or two axes, which grow to hold all the photons of both."""
    if len(axes) == 1:
        phases = matrix[0, 0] ** np.arange(kets.shape[axes[0]])
        return kets * phases.reshape(-1, *[1] * (kets.ndim - 1 - axes[0]))
    size = kets.shape[axes[0]] + kets.shape[axes[1]] - 1
    matrix = matrix if axes[0] < axes[1] else matrix[::-1, ::-1]
    kets = np.ascontiguousarray(kets)
    return mixed(kets, min(axes), max(axes), matrix + 0j, (size, size), DOUBLE)


def _counted(kets: Array, axis: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """Draw the photons on one axis, and return the normalised kets that are left and the counts."""
    shots = np.arange(len(kets))
    kets = np.moveaxis(kets, axis, 1)
    chances = (kets.real**2 + kets.imag**2).reshape(*kets.shape[:2], -1).sum(axis=2)
    counts = weighted_choices(chances, generator.random(len(kets)))
    kets = (kets[shots, counts].T / np.sqrt(chances[shots, counts])).T
    # Photon numbers that no shot holds any more are dropped.
    ends = [places.max() + 1 for places in kets.any(axis=0).nonzero()] if kets.ndim > 1 else []
    return kets[(slice(None), *map(slice, ends))], counts
