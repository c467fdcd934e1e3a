"""The state that the "ubs" backend returns."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._answers import expectations, overlaps, totals
from sf_ubs._answers.correlations import correlations
from sf_ubs._answers.generating_function import generating_function
from sf_ubs._checks import Array
from sf_ubs._display import Table
from sf_ubs._distribution import Distribution, DistributionOnModes
from sf_ubs._errors import InvalidInputError
from sf_ubs._files.arrays import patterns_from
from sf_ubs._model import derived, light
from sf_ubs._model.readouts import (
    PNR,
    THRESHOLD,
    Detectors,
    Modes,
    Readout,
    checked_readings,
    highest_readings,
    readouts_of,
)
from sf_ubs._sampling.readings import draw_shots
from sf_ubs._sampling.shots import Seeds
from sf_ubs._state import State, from_logs
from sf_ubs._strawberryfields.errors import refuse_unknown
from sf_ubs._strawberryfields.gaussian_methods import GaussianMethods


class UBSState(GaussianMethods):
    """The exact state after a program, as `sf.Engine("ubs").run(program).state`.

    It holds the circuit, not an array, and computes each answer when asked. Answers are conditioned
    on the heralds. `modes` asks for a marginal, in the order given.

    Patterns may come as a pandas Series or a data frame. Names such as `q2` are then matched to
    the program's modes, whatever their order.

    Detectors and photon numbers sum over a mode's wavepackets. Quadratures, `moment`, `wigner`,
    `ket`, `dm` and the fidelities see only the reference wavepacket, as a local oscillator would.

    `==` compares the states themselves, whatever their circuits. `ops.Ket(state)` and
    `ops.DensityMatrix(state)` hand one to the Fock backend, at `cutoff_dim`.

    Every question raises `ResourceLimitError` if it would pass `max_seconds` or `max_memory`.
    `**unknown` only catches a keyword that does not exist, and raises `InvalidInputError`.

    Attributes:
        num_modes: The number of modes.
        mode_names: The program's name for each mode, such as `{0: "q[0]"}`.
        mode_indices: The inverse of `mode_names`.
        hbar: The value of `sf.hbar` when the state was made.

    Examples:
        The examples of all the members use these names. One photon meets a beamsplitter:

        >>> import numpy as np
        >>> import strawberryfields as sf
        >>> program = sf.Program(2)
        >>> with program.context as q:
        ...     _ = sf.ops.Fock(1) | q[0]
        ...     _ = sf.ops.BSgate(np.arccos(0.8)) | q
        >>> state = sf.Engine("ubs", backend_options={"cutoff_dim": 2}).run(program).state
        >>> state
        <UBSState: num_modes=2, photons_in=1, hbar=2>
    """

    _seeds: Seeds
    _make_state: Callable[[], State]

    @classmethod
    def _of(
        cls, state: State | Callable[[], State], modes: list[int], cutoff: int | None, seeds: Seeds
    ) -> "UBSState":
        """Wrap the state of these modes of a program, or a function that makes it on first use."""
        wrapped = cls(None, len(modes), None, cutoff, [f"q[{mode}]" for mode in modes])
        setattr(wrapped, "_state" if isinstance(state, State) else "_make_state", state)
        wrapped._seeds = seeds
        return wrapped

    @cached_property
    def _state(self) -> State:  # type: ignore[override]
        return self._make_state()

    def __getstate__(self) -> dict[str, Any]:
        """Send the state itself to another process, and not the apparatus that makes it."""
        return {**vars(self), "_state": self._state, "_make_state": None}

    def _facts(self) -> list[str]:
        """List what is known about the state without a calculation."""
        state = self._state
        experiment = state.reference
        count = len(experiment.heralds) + state.past.herald_count
        photons = experiment.definite_photons
        # Heralds may have put photons in, so a count of 0 would mislead.
        shows_photons = photons is not None and (photons.any() or not count)
        facts = {
            f"num_modes={self.num_modes}": True,
            f"photons_in={experiment.photons.sum()}": shows_photons,
            "superposition inputs": photons is None and not state.past.condensed,
            "squeezed": experiment.transfer[1].any(),
            "displaced": experiment.d.any(),
            "with loss or noise": experiment.noise.size,
            f"wavepackets={max(map(len, state.groups), default=0)}": state.has_wavepackets,
            f"heralds={count}": count,
            f"hbar={self.hbar}": True,
        }
        return [fact for fact, holds in facts.items() if holds]

    def __repr__(self) -> str:
        return f"<UBSState: {', '.join(self._facts())}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        rows = [fact.split("=") if "=" in fact else [fact, "yes"] for fact in self._facts()]
        return Table("UBSState", (), rows).html()

    def _refuse_wavepackets(self, what: str) -> None:
        if self._state.whole.modes > len(self._state.register):
            raise InvalidInputError(
                f"{what} has one wavepacket for each mode, but this circuit has more. Leave out "
                "Mismatch and InWavepacket, or give each wavepacket a mode of its own."
            )

    def _patterns(self, given: Any, readouts: Sequence[Readout], argument: str) -> Array:
        """Return the user's pattern, or rows of them, in the order of the readouts."""
        if isinstance(given, list | tuple) and all(type(count) is int for count in given):
            return _checks.whole_array(given, argument)
        return patterns_from(given, self._state.program_modes(readouts), argument)

    def fock_prob(
        self,
        pattern: ArrayLike | None = None,
        *,
        modes: ArrayLike | None = None,
        method: str = "auto",
        executor: Any = None,
        n: ArrayLike | None = None,
        cutoff: int | None = None,
        **unknown: object,
    ) -> float:
        """The probability of finding these photon numbers.

        Args:
            pattern: One photon number for each mode asked about.
            modes: The modes to ask about; all by default.
            method: "auto" for the closed form, or "generating" for the paper's power series.
            executor: A `concurrent.futures.Executor` or Dask client for a large job's pieces.
            n: The other backends' name for `pattern`.
            cutoff: Accepted as on other backends, and has no effect.

        Returns:
            The probability. One below the range of a double gives a warning.

        Raises:
            InvalidInputError: `pattern` does not have a whole number for each of `modes`.

        Examples:
            >>> round(state.fock_prob([1, 0]), 9), round(state.fock_prob([1], modes=[1]), 9)
            (0.64, 0.36)
        """
        refuse_unknown(unknown, ("cutoff", "n"), "fock_prob")
        pattern = pattern if n is None else n
        readouts = self._state.on_each(PNR, modes)
        patterns = _checks.pattern_of(self._patterns(pattern, readouts, "pattern"), len(readouts))
        logs = self._state.log_probabilities(readouts, patterns[None], executor, method)
        return from_logs(logs).item()

    def fock_probs(
        self, patterns: ArrayLike, *, modes: ArrayLike | None = None, executor: Any = None
    ) -> Array:
        """`fock_prob` for many patterns, much faster than one at a time.

        Args:
            patterns: Photon numbers, of shape (outcomes, modes).
            modes: The modes to ask about; all by default.
            executor: A `concurrent.futures.Executor` or Dask client for a large job's pieces.

        Returns:
            An array of shape (outcomes,). A probability below the range of a double gives a
            warning.

        Raises:
            InvalidInputError: A row does not have a whole number for each of `modes`.

        Examples:
            >>> state.fock_probs([[1, 0], [0, 1], [1, 1]])
            array([0.64, 0.36, 0.  ])
        """
        readouts = self._state.on_each(PNR, modes)
        rows = self._patterns(patterns, readouts, "patterns")
        rows = rows.reshape(0, len(readouts)) if rows.shape == (0,) else rows
        if rows.ndim != 2 or rows.shape[1] != len(readouts):
            raise InvalidInputError(
                f"patterns must be rows of length {len(readouts)}, one entry for each mode, "
                f"got shape {rows.shape}."
            )
        return from_logs(self._state.log_probabilities(readouts, rows, executor))

    def click_prob(
        self,
        pattern: ArrayLike,
        *,
        modes: ArrayLike | None = None,
        method: str = "auto",
        executor: Any = None,
    ) -> float:
        """The probability of an outcome of threshold detectors.

        Args:
            pattern: For each mode asked about, 1 for a click and 0 for none.
            modes: The modes to ask about; all by default.
            method: "auto" for the closed form, or "generating" for the paper's power series.
            executor: A `concurrent.futures.Executor` or Dask client for a large job's pieces.

        Returns:
            The probability. One below the range of a double gives a warning.

        Raises:
            InvalidInputError: `pattern` does not have 0 or 1 for each of `modes`.

        Examples:
            >>> round(state.click_prob([0, 1]), 9)
            0.36
        """
        readouts = self._state.on_each(THRESHOLD, modes)
        pattern = self._patterns(pattern, readouts, "pattern")
        patterns = THRESHOLD._checked_readings(pattern, len(readouts), "pattern")[None]
        return from_logs(self._state.log_probabilities(readouts, patterns, executor, method)).item()

    def probabilities(
        self,
        readings: ArrayLike,
        *,
        modes: Modes = None,
        detector: Detectors = "pnr",
        log: bool = False,
        executor: Any = None,
    ) -> Any:
        """The probability of one pattern of readings, or of each of many.

        Patterns share their work. Many patterns of clicks cost one table and a look-up.

        Args:
            readings: One reading for each detector, or rows of them, of shape (shots, detectors).
                The named columns of a data frame are matched to the program's modes.
            modes: A mode for each detector, or a list of modes that it sees together. By default
                every mode has a detector.
            detector: "pnr" for photon numbers, "threshold" for 0 and 1, an object from
                `sf_ubs.detectors`, or a list with one of them for each entry of `modes`.
            log: Give natural logarithms, which hold any magnitude; −inf for an impossible pattern.
            executor: A `concurrent.futures.Executor` or Dask client for a large job's pieces.

        Returns:
            A float for one pattern, and else an array of shape (shots,). A probability below the
            range of a double gives a warning.

        Raises:
            InvalidInputError: A length is wrong, a mode is repeated, or a detector cannot give its
                reading.

        Examples:
            >>> state.probabilities([[0, 1], [1, 1]], detector="threshold")
            array([0.36, 0.  ])
            >>> round(state.probabilities([1], modes=[[0, 1]]), 9)
            1.0
        """
        readouts = readouts_of(modes, detector, self.num_modes)
        rows = checked_readings(self._patterns(readings, readouts, "readings"), readouts)
        as_logs = _checks.flag(log, "log")
        logs = self._state.log_probabilities(readouts, np.atleast_2d(rows), executor)
        values = logs if as_logs else from_logs(logs)
        return values if rows.ndim == 2 else values.item()

    def all_probabilities(
        self,
        *,
        modes: Modes = None,
        detector: Detectors = "pnr",
        cutoff: int | None = None,
        executor: Any = None,
        **unknown: Any,
    ) -> Array:
        """The probabilities of all patterns of readings.

        Args:
            modes: The modes to detect, as in `probabilities`.
            detector: The detectors, as in `probabilities`.
            cutoff: The length of the axis of a detector whose readings have no end; `cutoff_dim` by
                default. No entry depends on it.
            executor: A `concurrent.futures.Executor` or Dask client for a large job's pieces.

        Returns:
            An array with one axis for each detector. It is not renormalised.

        Raises:
            InvalidInputError: A detector counts, and neither `cutoff` nor `cutoff_dim` is set.

        Examples:
            >>> state.all_probabilities(detector=["threshold", "pnr"], cutoff=3)
            array([[0.  , 0.36, 0.  ],
                   [0.64, 0.  , 0.  ]])
        """
        readouts = readouts_of(modes, detector, self.num_modes)
        ends = highest_readings(readouts) + 1
        if unknown or math.inf in ends or cutoff is not None:
            ends[ends == math.inf] = self._size("all_probabilities", cutoff, unknown)
        return self._state.all_probabilities(readouts, ends.astype(int).tolist(), executor)

    def correlations(
        self, *, modes: Modes = None, detector: Detectors = "pnr"
    ) -> tuple[Array, Array]:
        """The means and the covariance matrix of the detectors' readings.

        Args:
            modes: The modes to detect, as in `probabilities`.
            detector: The detectors, as in `probabilities`.

        Returns:
            The means, of shape (detectors,), and <rᵢ rⱼ> − <rᵢ><rⱼ> for the readings r, of shape
            (detectors, detectors).

        Raises:
            InvalidInputError: A mode is repeated or does not exist, or a detector is none.

        Examples:
            >>> means, covariance = state.correlations(detector="threshold")
            >>> means, covariance[0]
            (array([0.64, 0.36]), array([ 0.2304, -0.2304]))
        """
        readouts = self._state.on_rows(readouts_of(modes, detector, self.num_modes))
        return correlations(self._state.whole, readouts, self._resources)

    def distribution(self, max_photons: int, *, modes: ArrayLike | None = None) -> Distribution:
        """Every pattern up to a total photon number.

        Args:
            max_photons: The most photons in all of `modes` together.
            modes: The modes to ask about; all by default.

        Returns:
            The patterns, their probabilities, and the probability of all others. A probability
            below the range of a double gives a warning.

        Raises:
            InvalidInputError: `max_photons` is not a whole number, or a mode is invalid.

        Examples:
            >>> state.distribution(2, modes=[0]).probabilities
            array([0.36, 0.64, 0.  ])
        """
        readouts = self._state.on_each(PNR, modes)
        most = _checks.whole_number(max_photons, "max_photons")
        on_rows = self._state.on_rows(readouts)
        patterns, logs = totals.distribution(self._state.whole, on_rows, most, self._resources)
        values = from_logs(logs)
        distribution = DistributionOnModes(patterns, values, max(1 - float(values.sum()), 0.0))
        distribution._program_modes = self._state.program_modes(readouts)
        return distribution

    def total_photon_probs(self, max_photons: int, *, modes: ArrayLike | None = None) -> Array:
        """The distribution of the total photon number.

        Args:
            max_photons: The largest total.
            modes: The modes to count; all by default.

        Returns:
            The probabilities of 0, 1, ..., `max_photons` photons, of shape (max_photons + 1,).

        Raises:
            InvalidInputError: `max_photons` is not a whole number, or a mode is invalid.

        Examples:
            >>> state.total_photon_probs(2)
            array([0., 1., 0.])
        """
        most = _checks.whole_number(max_photons, "max_photons")
        return totals.total_probabilities(self._state.all_light(modes), most, self._resources)

    @property
    def herald_prob(self) -> float:
        """The probability of all the outcomes that this state is conditioned on; 1.0 if none.

        It is a density in each homodyne outcome, per unit of x at this state's ħ, and in each
        heterodyne outcome, per d²α.

        Examples:
            >>> state.herald_prob
            1.0
        """
        return from_logs(self._state.log_herald_probability()).item()

    def sample(
        self,
        shots: int,
        *,
        modes: Modes = None,
        detector: Detectors = "pnr",
        seed: int | None = None,
        executor: Any = None,
    ) -> Array:
        """Exact samples. The state does not change.

        Args:
            shots: How many to draw.
            modes: The modes to detect, as in `probabilities`.
            detector: The detectors, as in `probabilities`, or "homodyne" for x, "heterodyne" for
                α, or `detectors.Homodyne(phi)`.
            seed: Fixes the samples, whatever the threads or the executor. Without it they follow
                the backend's seed, or else `np.random.seed`.
            executor: A `concurrent.futures.Executor` or Dask client for batches of shots.

        Returns:
            An array of shape (shots, detectors): of integers, of floats with a homodyne detector,
            or complex with a heterodyne one.

        Raises:
            InvalidInputError: An argument is not as described above.
            ResourceLimitError: A shot is too large. Its `samples` are the shots before that one.

        Examples:
            >>> state.sample(3, seed=0).sum(axis=1)
            array([1, 1, 1])
        """
        shots = _checks.whole_number(shots, "shots")
        readouts = self._state.on_rows(readouts_of(modes, detector, self.num_modes, any_kind=True))
        resources = self._state.limits.with_options(executor=executor)
        seeds = self._seeds if seed is None else Seeds(_checks.seed_of(seed))
        return draw_shots(self._state.whole, readouts, shots, seeds.next(), resources, self.hbar)

    def means(self) -> Array:
        """The means of the quadratures, as on the Gaussian backend.

        Returns:
            (x₀, x₁, ..., p₀, p₁, ...), of shape (2 modes,).

        Examples:
            >>> state.means()
            array([0., 0., 0., 0.])
        """
        means = expectations.quadrature_means(self._state.reference, self._resources)
        return means * math.sqrt(self.hbar / 2)

    def cov(self) -> Array:
        """The covariance matrix of the quadratures, in the order of `means`.

        Returns:
            A real array of shape (2 modes, 2 modes). That of vacuum is ħ/2 times the identity.

        Examples:
            >>> state.cov()[:2, :2]
            array([[2.28, 0.96],
                   [0.96, 1.72]])
        """
        covariance = expectations.covariance_matrix(self._state.reference, self._resources)
        return covariance * (self.hbar / 2)

    def purity(self, modes: ArrayLike | None = None) -> float:
        """The purity of some modes.

        Args:
            modes: The modes to ask about; all by default.

        Returns:
            tr ρ².

        Raises:
            InvalidInputError: A mode is repeated or does not exist.

        Examples:
            >>> state.purity(), round(state.purity([0]), 9)
            (1.0, 0.5392)
        """
        return overlaps.purity(self._state.marginal(modes), self._resources)

    def moment(self, create: ArrayLike, annihilate: ArrayLike) -> complex:
        """A normally ordered moment.

        Args:
            create: The power of a† for each mode.
            annihilate: The power of a for each mode.

        Returns:
            <∏ aᵢ†^create[i] ∏ aᵢ^annihilate[i]>.

        Raises:
            InvalidInputError: A list does not have a whole number for each mode.

        Examples:
            >>> round(state.moment([1, 0], [0, 1]).real, 9)
            0.48
        """
        create = _checks.pattern_of(create, self.num_modes, "create")[None]
        annihilate = _checks.pattern_of(annihilate, self.num_modes, "annihilate")[None]
        reference = self._state.reference
        moments = expectations.normal_moments(reference, create, annihilate, self._resources)
        return complex(moments[0])

    def generating_function(self, x: ArrayLike, pattern: ArrayLike) -> complex:
        """The paper's g(x) = <pattern| T x^n̂ T† |pattern>.

        The program's own Fock states are replaced by x^n̂: the coefficient of xⁿ is what
        `fock_prob(pattern)` would be for the input n. Heralds are divided by this state's
        `herald_prob`. The vacuum that a detector leaves is no input, and neither is a deleted mode
        whose light reached no other.

        Args:
            x: One number for each input mode.
            pattern: One photon number for each mode.

        Returns:
            g(x): a float for real x, and complex otherwise.

        Raises:
            InvalidInputError: A length is wrong, the series diverges at `x`, or a mode has no
                single input: it was prepared again after use, or measured with a random
                outcome.

        Examples:
            >>> round(state.generating_function([0.5, 0], [1, 0]), 9)
            0.32
        """
        self._refuse_wavepackets("The generating function")
        if self._state.as_written is None:
            raise InvalidInputError(
                "The generating function needs one input for each mode, but a used mode was "
                "prepared again, or a measurement drew a random outcome. Give the second "
                "preparation a mode of its own, and the measurement a select."
            )
        whole, entrances = self._state.as_written
        if whole.definite_photons is None:
            raise InvalidInputError(
                "The generating function stands for Fock states, but this circuit has a ket, a "
                "density matrix, a cat or a GKP state. Prepare Fock states in their place."
            )
        given = np.atleast_1d(_checks.finite_array(x, "x"))
        count = 1 + max(whole.ports.max(initial=-1), *self._state.register, -1)
        if given.shape != (count,):
            raise InvalidInputError(
                f"x must have one entry for each of {count} inputs, got {_checks.show(x)}."
            )
        per_input = np.append(given, 0)[entrances]
        pattern = self._patterns(pattern, self._state.on_each(PNR, None), "pattern")
        pattern = _checks.pattern_of(pattern, self.num_modes)
        reference = derived.marginal(whole, [rows[0] for rows in self._state.groups])
        value = generating_function(reference, per_input, pattern, self._resources)
        return value if given.dtype.kind == "c" else value.real

    @property
    def symplectic(self) -> Array:
        """The complex 2M × 2M matrix `[[U, V], [V*, U*]]` of T† a T = U a + V a† + d.

        Raises:
            InvalidInputError: The circuit has loss, noise, a measurement or a discarded mode.

        Examples:
            >>> state.symplectic[:2, :2].real
            array([[ 0.8, -0.6],
                   [ 0.6,  0.8]])
        """
        self._refuse_wavepackets("The symplectic matrix")
        whole = self._state.whole
        if not light.is_unitary(whole) or self._state.past.herald_count:
            raise InvalidInputError(
                "This circuit is not unitary (it has loss, noise, a measurement or a discarded "
                "mode), so it has no symplectic matrix. Run its unitary part alone."
            )
        return np.block([[whole.U, whole.V], [whole.V.conj(), whole.U.conj()]])
