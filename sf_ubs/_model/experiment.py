"""The immutable description of an experiment: inputs, one Gaussian map, heralds."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec, Protocol, TypeAlias, TypeVar

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.effects import Effect, Position
from sf_ubs._model.inputs import Fock, Input
from sf_ubs._model.operations import Step
from sf_ubs._numerics.algebra.matrices import adjoint, compressed
from sf_ubs._numerics.algebra.structure import components
from sf_ubs._numerics.precision.arithmetic import DOUBLE, EXACT, Precision
from sf_ubs._numerics.precision.error_control import Source, Trial
from sf_ubs._numerics.running.resources import Resources

_Value = TypeVar("_Value")
_Arguments = ParamSpec("_Arguments")
_Change: TypeAlias = Callable[Concatenate["Experiment", _Arguments], "Experiment"]
_REMEMBERED = 32


class Herald(NamedTuple):
    """The outcome required of a detector that sees `size` rows together."""

    effect: Effect | Position
    size: int = 1


class Origin(Protocol):
    """Other versions of the experiment that a circuit gave."""

    def disturbed(self) -> "Experiment":
        """With the last digits changed at every gate."""

    def exact(self, resources: Resources) -> "Experiment":
        """Folded again from the gates, in the precision EXACT."""


def derivation(change: _Change[_Arguments]) -> _Change[_Arguments]:
    """Marks a function that makes one experiment from another, so that all versions follow it."""

    @wraps(change)
    def recorded(parent: "Experiment", *arguments: Any) -> "Experiment":
        child = change(parent, *arguments)  # type: ignore[call-arg]
        if child is not parent:
            object.__setattr__(child, "changes", (*parent.changes, (recorded, arguments)))
        return child

    return recorded  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Experiment:
    """Outputs ξ = (a, a†) that equal `transfer` a_in + `noise` b + conjugate terms + (d, d*).

    The rows are the open modes, followed by the rows of each herald.

    Attributes:
        transfer: [U, V*], of shape (2, rows, inputs).
        d: The displacement of each row.
        noise: The same as `transfer`, for the modes b that loss lets in. They are all in vacuum.
        inputs: The state of each input.
        squeezed_with: A label for each input. Two were squeezed together only if it is the same.
        ports: The mode through which each input entered.
        heralds: The outcomes required of the rows after the open ones.
        precision: That of the three arrays.
        origin, changes: The circuit that this came from, and the derivations since.
    """

    transfer: Array
    d: Array
    noise: Array
    inputs: tuple[Input, ...]
    squeezed_with: Array
    ports: Array
    heralds: tuple[Herald, ...] = ()
    precision: Precision = DOUBLE
    origin: Origin | None = None
    changes: tuple[tuple[Callable[..., "Experiment"], tuple[Any, ...]], ...] = ()
    _memory: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def U(self) -> Array:
        return self.transfer[0]

    @property
    def V(self) -> Array:
        return self.precision.conjugate(self.transfer[1])

    @property
    def rows(self) -> int:
        return len(self.d)

    @cached_property
    def modes(self) -> int:
        """The number of open modes."""
        return self.rows - sum(herald.size for herald in self.heralds)

    @cached_property
    def herald_rows(self) -> list[tuple[tuple[int, ...], Any]]:
        """The rows and the effect of each herald."""
        found, start = [], self.modes
        for effect, size in self.heralds:
            found.append((tuple(range(start, start + size)), effect))
            start += size
        return found

    @cached_property
    def photons(self) -> Array:
        """The most photons that each input can hold; for a Fock state, its photons."""
        return np.array([each.photons for each in self.inputs], np.int64)

    @cached_property
    def occupied(self) -> Array:
        """For each input, whether it is anything but vacuum."""
        return (self.photons > 0) | np.array([not each.is_finite for each in self.inputs], bool)

    @cached_property
    def joint_inputs(self) -> list[list[int]]:
        """The occupied inputs, with those that share a state together."""
        sets: dict[Hashable, list[int]] = {}
        for index in np.flatnonzero(self.occupied).tolist():
            sets.setdefault(self.inputs[index].joint_state or index, []).append(index)
        return list(sets.values())

    @cached_property
    def has_fock_inputs(self) -> bool:
        """Whether every input has a definite photon number, which the faster methods need."""
        return all(isinstance(each, Fock) for each in self.inputs)

    @property
    def has_noise(self) -> bool:
        return bool(self.noise.size)

    @property
    def is_unitary(self) -> bool:
        """Whether nothing is lost, added, discarded or heralded."""
        return not self.has_noise and not self.heralds and len(self.inputs) == self.rows

    @cached_property
    def makes_pairs(self) -> bool:
        """Whether there is any squeezing or thermal noise."""
        return bool((self.transfer[1] != 0).any() or (self.noise[1] != 0).any())

    @cached_property
    def is_passive(self) -> bool:
        """Whether the inputs hold so many photons at most, and no more are ever created."""
        is_finite = not self.occupied[self.photons == 0].any()
        return is_finite and not (self.makes_pairs or (self.d != 0).any())

    def remember(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """`compute()`, kept with this experiment for the next question."""
        value = self._memory.get(key, self)
        if value is self:
            value = compute()
            if len(self._memory) >= _REMEMBERED:
                self._memory.clear()
            self._memory[key] = value
        return value

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_memory": {}}

    def _version(self, root: "Experiment") -> "Experiment":
        for change, arguments in self.changes:
            root = change(root, *arguments)
        return root

    def disturbed(self) -> "Experiment":
        """This experiment with errors like its rounding errors, but far larger."""
        origin = self.origin
        if origin is None:
            return self
        return self.remember("disturbed", lambda: self._version(origin.disturbed()))

    def exact(self, resources: Resources) -> "Experiment":
        """This experiment without the rounding errors of double precision."""

        def compute() -> Experiment:
            with EXACT.working():
                if self.origin is None:
                    return self.converted(EXACT)
                return self._version(self.origin.exact(resources))

        return self.remember("exact", compute) if self.precision is DOUBLE else self

    def converted(self, precision: Precision) -> "Experiment":
        """The same numbers in another precision, and with no other versions."""
        transfer, d, noise = map(precision.array, (self.transfer, self.d, self.noise))
        return replace(self, transfer=transfer, d=d, noise=noise, precision=precision, origin=None)

    def as_tried(self, trial: Trial) -> "Experiment":
        """The version that `trial` computes from, in its precision. The inputs must be Fock's."""
        version, precision = self, trial.precision
        if trial.source is Source.EXACT:
            version = self.exact(trial.resources)
        elif trial.source is Source.DISTURBED and trial.is_twin:
            version = self.disturbed()
        version = version if version.precision is precision else version.converted(precision)
        if not trial.is_twin:
            return version
        # Fock states and vacuum have no phase, so these phases change only the rounding.
        transfer, noise = (
            array * ((factors := trial.gauge(array.shape[2])) / precision.conjugate(factors))
            for array in (version.transfer, version.noise)
        )
        return replace(version, transfer=transfer, noise=noise, origin=None)

    @derivation
    def select(self, rows: Sequence[int] | Array, heralds: tuple[Herald, ...]) -> "Experiment":
        """Only `rows`, of which the last have `heralds`; the others are traced out."""
        rows = np.asarray(rows, int)
        noise = self.noise[:, rows]
        if noise.shape[2]:
            noise = noise[:, :, (noise != 0).any(axis=(0, 1))]
        return replace(
            self, transfer=self.transfer[:, rows], d=self.d[rows], noise=noise, heralds=heralds
        )

    @derivation
    def with_inputs(self, inputs: Array) -> "Experiment":
        """Only the inputs with these indices."""
        return replace(
            self,
            transfer=self.transfer[:, :, inputs],
            inputs=tuple(self.inputs[index] for index in inputs.tolist()),
            squeezed_with=self.squeezed_with[inputs],
            ports=self.ports[inputs],
        )

    @derivation
    def displaced(self, amplitudes: Array) -> "Experiment":
        """With these amplitudes added to the open modes."""
        shifts = self.precision.array(np.pad(amplitudes, (0, self.rows - self.modes)))
        return replace(self, d=self.d + shifts)

    @derivation
    def attenuated(self, transmissions: dict[int, Any]) -> "Experiment":
        """With a loss in each of these rows."""
        precision, rows = self.precision, list(transmissions)
        shares = precision.array([transmissions.get(row, 1) for row in range(self.rows)])
        kept, added = precision.sqrt(shares), precision.zeros((2, self.rows, len(rows)))
        added[0, rows, np.arange(len(rows))] = precision.sqrt(1 - shares[rows])
        noise = np.concatenate((self.noise * kept[:, None], added), axis=2)
        return replace(self, transfer=self.transfer * kept[:, None], d=self.d * kept, noise=noise)

    @derivation
    def with_vacuum(self, place: int, count: int) -> "Experiment":
        """With this many more open modes in vacuum, before the row `place`."""
        zeros, places = self.precision.zeros, [place] * count
        transfer, noise = (
            np.insert(own, places, zeros(1), 1) for own in (self.transfer, self.noise)
        )
        added = zeros((2, self.rows + count, count))
        added[0, place + np.arange(count), np.arange(count)] += 1
        d = np.insert(self.d, places, zeros(1))
        return replace(self, transfer=transfer, d=d, noise=np.concatenate((noise, added), axis=2))

    @derivation
    def after(self, steps: Sequence[Step]) -> "Experiment":
        """With these lossless passive gates applied to its rows."""
        transfer, noise, d = self.transfer.copy(), self.noise.copy(), self.d.copy()
        for step in steps:
            gate, rows = step.gate(self.precision), list(step.modes)
            assert gate is not None
            both, d[rows] = np.array((gate.U, self.precision.conjugate(gate.U))), gate.U @ d[rows]
            transfer[:, rows], noise[:, rows] = both @ transfer[:, rows], both @ noise[:, rows]
        return replace(self, transfer=transfer, d=d, noise=noise)

    def marginal(self, modes: Sequence[int]) -> "Experiment":
        """These open modes, in this order, and every herald."""
        modes = tuple(modes)
        if modes == tuple(range(self.modes)):
            return self
        rows = [*modes, *range(self.modes, self.rows)]
        return self.remember(("marginal", modes), lambda: self.select(rows, self.heralds))

    def restricted(self, rows: Array) -> "Experiment":
        """The ascending `rows` with their own heralds, and only the inputs that reach them."""
        chosen = self
        if len(rows) < self.rows:
            kept = set(rows.tolist())
            heralds = (Herald(e, len(own)) for own, e in self.herald_rows if own[0] in kept)
            chosen = self.select(rows, tuple(heralds))
        reached = (chosen.transfer != 0).any(axis=(0, 1))
        return chosen if reached.all() else chosen.with_inputs(np.flatnonzero(reached))

    @cached_property
    def linked_rows(self) -> list[Array]:
        """Sets of rows that share no input, no noise and no herald with the other sets."""
        support = (self.transfer != 0).any(axis=0)
        for inputs in () if self.has_fock_inputs else self.joint_inputs:
            support[:, inputs[0]] = support[:, inputs].any(axis=1)
        if support.all(axis=0).any() and self.rows:
            return [np.arange(self.rows)]
        weights = np.hstack((support, (self.noise != 0).any(axis=0))).astype(np.float32)
        linked = weights @ weights.T > 0
        for rows, _ in self.herald_rows:
            linked[rows[0] : rows[-1] + 1, rows[0] : rows[-1] + 1] = True
        return components(linked)

    @cached_property
    def covariance(self) -> Array:
        """Γ = <:δξ δξ†:>, of shape (2 rows, 2 rows), with vacuum in place of the inputs."""
        columns = np.concatenate((self.transfer, self.noise), axis=2)
        stacked = columns.reshape(2 * self.rows, columns.shape[2])
        lower = columns[1] @ adjoint(stacked, self.precision)
        # The upper half follows by conjugation; subtracting the commutator would lose weak light.
        return np.vstack((np.roll(self.precision.conjugate(lower), self.rows, axis=1), lower))

    @cached_property
    def mean_photons(self) -> Array:
        """Of each row, as doubles, as if there were no heralds and no input had a phase."""
        gains, noise = (np.abs(DOUBLE.array(array)) ** 2 for array in (self.transfer, self.noise))
        pairs = gains[1].sum(axis=1) + noise[1].sum(axis=1)
        means = (
            self.photons if self.has_fock_inputs else [each.mean_photons for each in self.inputs]
        )
        return gains.sum(axis=0) @ means + pairs + np.abs(DOUBLE.array(self.d)) ** 2

    @cached_property
    def is_lit(self) -> Array:
        """For each row, whether any light can reach it."""
        pairs = (self.transfer[1] != 0).any(axis=1) | (self.noise[1] != 0).any(axis=1)
        return pairs | (self.U[:, self.occupied] != 0).any(axis=1) | (self.d != 0)

    def purified(self, kept: Array) -> Array:
        """[U, V*] with the inputs `kept` first, then few vacuum inputs for all else."""
        vacuum = np.concatenate((np.delete(self.transfer, kept, axis=2), self.noise), axis=2)
        if vacuum.shape[2] > 2 * self.rows + 16:
            flat = compressed(vacuum.reshape(2 * self.rows, -1), self.precision)
            vacuum = flat.reshape(2, self.rows, -1)
        return np.concatenate((self.transfer[:, :, kept], vacuum), axis=2)
