"""The state that the "ubs" backend returns."""

import math
import warnings
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from sf_ubs import _checks
from sf_ubs._answers import probabilities, totals
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._methods import cumulants as moments
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.resources import Resources
from sf_ubs._sampling.shots import Seeds, draw_shots, shot_batches
from sf_ubs._strawberryfields.errors import refuse_unknown
from sf_ubs._strawberryfields.inherited import StockMethods

_METHODS = ("auto", "generating")


class Distribution(NamedTuple):
    """Every pattern up to a total photon number.

    Attributes:
        patterns: One row of photon numbers for each outcome, by ascending total.
        probabilities: The exact probability of each row.
        left_out: The probability of all other outcomes, to about 1e-15.
    """

    patterns: Array
    probabilities: Array
    left_out: float


def single_probability(log: float) -> float:
    if -math.inf < log < math.log(np.finfo(float).tiny):
        warnings.warn(
            f"The probability is about 1e{log / math.log(10):.0f}, below the range of a double.",
            stacklevel=3,
        )
    return math.exp(log)


class UBSState(StockMethods):
    """The exact state after a program, as `sf.Engine("ubs").run(program).state`.

    It holds the circuit, not an array, and computes each answer when asked. Answers are conditioned
    on the heralds. `modes` asks for a marginal, in the order given.
    """

    _whole: Experiment
    _labels: tuple[int, ...]
    _finished: tuple[Experiment, ...]
    _seeds: Seeds

    @classmethod
    def _of(
        cls,
        whole: Experiment,
        positions: tuple[int, ...],
        *,
        labels: tuple[int, ...],
        finished: tuple[Experiment, ...],
        cutoff: int | None,
        seeds: Seeds,
        resources: Resources,
    ) -> "UBSState":
        state = cls(len(positions), [f"q[{labels[position]}]" for position in positions])
        state._whole, state._experiment = whole, whole.marginal(positions)
        state._labels, state._finished = labels, finished
        state._cutoff, state._seeds, state._resources = cutoff, seeds, resources
        return state

    def __repr__(self) -> str:
        experiment = self._experiment
        heralds = len(experiment.heralds) + sum(len(part.heralds) for part in self._finished)
        features = {
            "squeezed": experiment.transfer[1].any(),
            "displaced": experiment.d.any(),
            "with loss or noise": experiment.noise is not None,
            f"heralds={heralds}": heralds,
        }
        facts = [f"num_modes={self.num_modes}", f"photons_in={experiment.photons.sum()}"]
        facts += [name for name, present in features.items() if present]
        return f"<UBSState: {', '.join(facts)}, hbar={self.hbar}>"

    __str__ = __repr__

    def _log_probabilities(
        self,
        patterns: Array,
        modes: tuple[int, ...],
        executor: Any,
        *,
        click: bool | Array = False,
        method: str = "auto",
    ) -> Array:
        return probabilities.log_probabilities(
            self._experiment,
            patterns,
            modes,
            self._resources.with_options(executor=executor),
            clicks=np.full(len(modes), click),
            method=_checks.one_of(method, "method", _METHODS),
        )

    def fock_prob(
        self,
        pattern: Any = None,
        *,
        modes: Any = None,
        method: str = "auto",
        executor: Any = None,
        **options: Any,
    ) -> float:
        """The probability of finding these photon numbers.

        Args:
            pattern: One photon number for each mode asked about.
            modes: The modes to ask about; all by default.
            method: "auto" for the closed form, or "generating" for the paper's power series.
            executor: A `concurrent.futures.Executor` or Dask client for a large job's pieces.
            **options: As on other backends, `n` for the pattern, and `cutoff`, which has no effect.
        """
        refuse_unknown(options, ("cutoff", "n"), "fock_prob")
        pattern = options.get("n", pattern)
        modes = _checks.mode_list(modes, self.num_modes)
        patterns = _checks.pattern_of(pattern, len(modes))[None]
        return single_probability(
            self._log_probabilities(patterns, modes, executor, method=method)[0]
        )

    def fock_probs(self, patterns: Any, *, modes: Any = None, executor: Any = None) -> Array:
        """`fock_prob` for each row of `patterns`, much faster than one at a time."""
        modes = _checks.mode_list(modes, self.num_modes)
        rows = _checks.whole_array(patterns, "patterns")
        rows = rows.reshape(0, len(modes)) if rows.shape == (0,) else rows
        if rows.ndim != 2 or rows.shape[1] != len(modes):
            raise InvalidInputError(
                f"patterns must be rows of length {len(modes)}, one entry for each mode, "
                f"got shape {rows.shape}."
            )
        return np.exp(self._log_probabilities(rows, modes, executor))

    def click_prob(
        self, pattern: Any, *, modes: Any = None, method: str = "auto", executor: Any = None
    ) -> float:
        """The probability that threshold detectors give `pattern`, 0 or 1 for each mode.

        The arguments are those of `fock_prob`.
        """
        modes = _checks.mode_list(modes, self.num_modes)
        patterns = _checks.click_pattern_of(pattern, len(modes))[None]
        return single_probability(
            self._log_probabilities(patterns, modes, executor, click=True, method=method)[0]
        )

    def distribution(self, max_photons: int, *, modes: Any = None) -> Distribution:
        """Every pattern with at most `max_photons` in all, their probabilities, and the rest."""
        modes = _checks.mode_list(modes, self.num_modes)
        most = _checks.whole_number(max_photons, "max_photons")
        patterns = totals.patterns_up_to(len(modes), most, self._resources)
        values = np.exp(self._log_probabilities(patterns, modes, None))
        return Distribution(patterns, values, max(1 - float(values.sum()), 0.0))

    def total_photon_probs(self, max_photons: int, *, modes: Any = None) -> Array:
        """The probability that `modes` hold 0, 1, ..., `max_photons` photons in all."""
        most = _checks.whole_number(max_photons, "max_photons")
        return totals.total_probabilities(self._marginal(modes), most, self._resources)

    @property
    def herald_prob(self) -> float:
        """The probability of all the outcomes that this state is conditioned on; 1.0 if none."""
        parts = (self._whole, *self._finished)
        return single_probability(
            sum(probabilities.log_herald_probability(part, self._resources) for part in parts)
        )

    def _sampling_job(
        self, shots: Any, modes: Any, detector: Any, seed: Any, executor: Any
    ) -> tuple[Any, ...]:
        shots, modes = (
            _checks.whole_number(shots, "shots"),
            _checks.mode_list(modes, self.num_modes),
        )
        click = _checks.one_of(detector, "detector", ("pnr", "threshold")) == "threshold"
        resources = self._resources.with_options(executor=executor)
        seeds = self._seeds if seed is None else Seeds(_checks.seed_of(seed))
        return self._experiment, modes, np.full(len(modes), click), shots, seeds.next(), resources

    def sample(
        self,
        shots: int,
        *,
        modes: Any = None,
        detector: str = "pnr",
        seed: int | None = None,
        executor: Any = None,
    ) -> Array:
        """Exact samples, of shape (shots, modes). The state does not change.

        Args:
            shots: How many to draw.
            modes: The modes to detect; all by default.
            detector: "pnr" for photon numbers, or "threshold" for 0 and 1.
            seed: Fixes the samples, whatever the threads or the executor. Without it they follow
                the backend's seed, or else `np.random.seed`.
            executor: A `concurrent.futures.Executor` or Dask client for batches of shots.

        Raises:
            ResourceLimitError: A shot is too large. Its `samples` are the shots before that one.
        """
        return draw_shots(*self._sampling_job(shots, modes, detector, seed, executor))

    def _sample_batches(
        self, shots: int, modes: Any, detector: str, seed: int | None
    ) -> Generator[Array, None, None]:
        """The rows of `sample`, as they are finished."""
        return shot_batches(*self._sampling_job(shots, modes, detector, seed, None))

    def moment(self, create: Any, annihilate: Any) -> complex:
        """<∏ a_i†^create[i] ∏ a_i^annihilate[i]>, with one power for each mode in each list."""
        create = _checks.pattern_of(create, self.num_modes, "create")
        annihilate = _checks.pattern_of(annihilate, self.num_modes, "annihilate")
        return complex(
            moments.normal_moments(
                self._experiment, create[None], annihilate[None], self._resources
            )[0]
        )

    def generating_function(self, x: Any, pattern: Any) -> complex:
        """The paper's g(x) = <pattern| T x^n̂ T† |pattern>, with one x for each input mode.

        The program's own Fock states are replaced by x^n̂: the coefficient of xⁿ is what
        `fock_prob(pattern)` would be for the input n. Heralds are divided by this state's
        `herald_prob`. The result is a float for real x.
        """
        ports = self._whole.ports
        if len(np.unique(ports)) != len(ports) and not self._whole.heralds:
            raise InvalidInputError(
                "The generating function needs one input for each mode, but a used mode was "
                "prepared again. Give the second preparation a mode of its own."
            )
        given = np.atleast_1d(_checks.finite_array(x, "x"))
        count = max(len(self._labels), ports.max(initial=-1) + 1, max(self._labels, default=-1) + 1)
        if given.shape != (count,):
            raise InvalidInputError(
                f"x must have one entry for each of {count} inputs, got {_checks.show(x)}."
            )
        per_input = np.zeros(len(ports), given.dtype)
        entered, first = np.unique(ports, return_index=True)
        per_input[first] = given[entered]
        pattern = _checks.pattern_of(pattern, self.num_modes)
        value = probabilities.generating_function(
            self._experiment, per_input, pattern, self._resources
        )
        return value if given.dtype.kind == "c" else value.real

    @property
    def symplectic(self) -> Array:
        """The circuit's complex 2M × 2M matrix [[U, V], [V*, U*]], with T† a T = U a + V a† + d."""
        whole = self._whole
        if not whole.is_unitary or self._finished:
            raise InvalidInputError(
                "This circuit is not unitary (it has loss, noise, a measurement or a discarded "
                "mode), so it has no symplectic matrix. Run its unitary part alone."
            )
        return np.block([[whole.U, whole.V], [whole.V.conj(), whole.U.conj()]])
