"""A question about one subsystem: which of its variables are indexed, fixed, or removed."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import gmpy2
import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._methods.bargmann import (
    BargmannForm,
    exact_form,
    form_of,
    has_lost_digits,
    with_disturbed_entries,
)
from sf_ubs._model.effects import TRACE, Count, Effect, Position, PowerSum, Values
from sf_ubs._model.expansion import Expansion, all_combinations, all_products
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.precision.arithmetic import DOUBLE, EXACT, Precision
from sf_ubs._numerics.precision.error_control import Source, Trial, foreseen

# Tracing a mode out divides by 1 − |A| ≈ 1/n̄, which multiplies the rounding error by n̄.
_BRIGHTEST_TRACED = 1e6
# Products of a few weights below this could leave the range of a double.
_SMALL_WEIGHT = Fraction(1, 10**10)

Group: TypeAlias = tuple[int, ...]


class Removal(NamedTuple):
    """Variables that go together: under one effect, or as a sum of coherent states.

    If the effect is only a part of a `CountSum`, `column` holds the other part. That column is
    counted under the first term, and is empty under the others.
    """

    variables: Group
    effect: PowerSum | Position | Values
    column: int | None = None

    @property
    def term_count(self) -> int:
        """The number of Gaussians that it makes of one."""
        if isinstance(self.effect, Values):
            return len(self.effect.alphas) ** 2
        return len(self.effect.terms) if isinstance(self.effect, PowerSum) else 1


class Question:
    """Asks for <ket| ρ |bra> on the `indexed` rows, jointly with the heralds and the `effects`.

    Open modes that are neither indexed nor under an effect are found empty. One that is both has
    annihilation operators applied to it: the answer is then <a†^bra a^ket> / √(ket! bra!). A group
    of rows may be indexed by its total photon number, which must be the same in ket and bra.

    A pattern has a column for each indexed row or group, and then the fixed ones: those of the
    effects that count photons, and those of the inputs.

    Attributes:
        indexed: The first row of each indexed column.
        expansions: What the fixed columns hold, in their order.
        weight: A constant factor of the effects.
        removals: The other effects and inputs, with the one that goes first at the end.
        variables: Of the Bargmann form: the first of each column, the other rows of the groups,
            and the removed ones.
        owners: The column of each variable that is not removed.
    """

    def __init__(
        self,
        experiment: Experiment,
        indexed: Sequence[int | Group] | Array,
        effects: Mapping[Group, Effect | Position] | None = None,
        input_effects: Mapping[int, PowerSum] | None = None,
        *,
        indexed_inputs: Sequence[int] | None = None,
    ) -> None:
        """The inputs are in their own states, unless one of the last two arguments is given.

        Args:
            input_effects: Operators for some inputs, by their indices. The others are vacuum.
            indexed_inputs: Each entry has indices for these too, after the rows'. The others are
                vacuum.
        """
        self.experiment = experiment
        given = input_effects if indexed_inputs is None else indexed_inputs
        self._inputs = None if given is None else tuple(given)
        inputs = [(experiment.rows + k,) for k in range(len(self._inputs or ()))]
        self._columns = [each if isinstance(each, tuple) else (int(each),) for each in indexed]
        self._columns += inputs * (indexed_inputs is not None)
        self.indexed = np.array([rows[0] for rows in self._columns], int)
        self.expansions: list[Expansion] = []
        self.removals: list[Removal] = []
        self.weight, self._fewest_photons = Fraction(1), 0
        for rows, effect in (*(effects or {}).items(), *experiment.herald_rows):
            self._add(rows, effect)
        if input_effects is not None:
            self.removals += map(Removal, inputs, input_effects.values())
        elif given is None:
            self._add_inputs()
        self.removals.sort(key=_turn)
        self.removed = [variable for removal in self.removals for variable in removal.variables]
        kept = [(rows[0], column) for column, rows in enumerate(self._columns)]
        kept += [(row, column) for column, rows in enumerate(self._columns) for row in rows[1:]]
        self.variables = np.array([*(row for row, _ in kept), *self.removed], int)
        self.owners = np.array([column for _, column in kept], int)

    def _add_inputs(self) -> None:
        experiment = self.experiment
        variable_of = (experiment.rows + np.cumsum(experiment.occupied) - 1).tolist()
        for indices in experiment.joint_inputs:
            together = [experiment.inputs[index] for index in indices]
            if isinstance(state := together[0].functional(together), Values):
                self.removals.append(Removal((variable_of[indices[0]],), state))
            else:
                self._columns += [(variable_of[index],) for index in indices]
                self.expansions.append(state)

    def _add(self, rows: Group, effect: Effect | Position) -> None:
        """Add an effect. Its largest weight moves into `weight`, where it cannot underflow."""
        self._fewest_photons += effect.fewest_photons
        if isinstance(effect, PowerSum):
            largest = max(abs(weight) for weight, _ in effect.terms)
            if 0 < largest < _SMALL_WEIGHT:
                self.weight *= largest
                effect = effect._replace(terms=tuple((w / largest, x) for w, x in effect.terms))
        if isinstance(effect, PowerSum | Position):
            self.removals.append(Removal(rows, effect))
            return
        weights: dict[int, Any] = {effect.fewest_photons: 1}
        if not isinstance(effect, Count):
            excess = enumerate(chance - effect.beyond for chance in effect.chances)
            weights = {photons: weight for photons, weight in excess if weight} or {0: 0}
        if not isinstance(effect, Count) and effect.beyond:
            # An emptied column is left with its weight of vacuum, so the other terms divide by it.
            beyond, of_vacuum = Fraction(effect.beyond), weights.get(0, 0)
            correction: tuple[Any, ...] = ()
            if abs(of_vacuum) < _SMALL_WEIGHT * beyond:
                weights[0], correction = beyond, ((of_vacuum / beyond - 1, 0),)
            rest = PowerSum(((1, 0), (beyond / weights[0], 1), *correction), effect.fewest_photons)
            self.removals.append(Removal(rows, rest, len(self._columns)))
        largest = Fraction(max(weights.values(), key=abs))
        self.weight *= largest if len(weights) == 1 else abs(largest)
        counts = np.array(list(weights))[:, None]
        if len(weights) > 1:
            shares = np.array([weight / abs(largest) for weight in weights.values()], object)
            self.expansions.append(Expansion(counts, shares, counts))
        elif counts.any():
            self.expansions.append(Expansion.of_count(counts.item()))
        if counts.any():
            self._columns.append(rows)

    @cached_property
    def power_sums(self) -> list[tuple[Group, PowerSum]]:
        """The removals that are sums of powers."""
        return [(rows, own) for rows, own, _ in self.removals if isinstance(own, PowerSum)]

    @property
    def has_only_powers(self) -> bool:
        """Whether every removal is a sum of powers, which a twin can take in another gauge."""
        return len(self.power_sums) == len(self.removals)

    @property
    def is_gaussian(self) -> bool:
        """Whether its inputs and effects leave a Gaussian state."""
        return not self.expansions and all(isinstance(own, Position) for _, own, _ in self.removals)

    @property
    def has_groups(self) -> bool:
        """Whether any column counts several rows together."""
        return len(self.owners) > len(self._columns)

    @cached_property
    def pair_count(self) -> float:
        """The number of terms |ket><bra| that the fixed columns hold."""
        return float(min(math.prod(each.pair_count for each in self.expansions), 10**100))

    @cached_property
    def is_mixture(self) -> bool:
        """Whether the fixed columns have no amplitudes."""
        return any(each.bras is not None for each in self.expansions)

    @property
    def is_plain(self) -> bool:
        """Whether each column is one row, and each fixed one holds one photon number."""
        return self.pair_count == 1 and not self.has_groups

    @cached_property
    def fixed(self) -> Array:
        """The photons of the fixed columns, with a row for each term of their ket."""
        return all_combinations([each.kets for each in self.expansions])

    @cached_property
    def most_fixed(self) -> Array:
        """The most photons that each fixed column holds."""
        return all_combinations([each.kets.max(axis=0)[None] for each in self.expansions])[0]

    def amplitudes(self, precision: Precision) -> Array:
        """Of each row of `fixed`."""
        several = (each for each in self.expansions if len(each.kets) > 1)
        return all_products([each.weights_in(precision) for each in several], precision)

    @cached_property
    def fixed_pairs(self) -> Array:
        """The counts of y₀, y₀′, y₁, y₁′, ... in the fixed columns, for each term |ket><bra|."""
        if self.pair_count == 1:
            return self.fixed.repeat(2, axis=1)
        return all_combinations([each.pairs() for each in self.expansions])

    def pair_weights(self, precision: Precision) -> Array:
        """Of each row of `fixed_pairs`."""
        several = (each for each in self.expansions if each.pair_count > 1)
        return all_products([each.pair_weights(precision) for each in several], precision)

    @property
    def term_count(self) -> float:
        """The number of Gaussians that the removals leave."""
        return 2.0 ** min(sum(math.log2(each.term_count) for each in self.removals), 400)

    @property
    def first_precision(self) -> Precision:
        """The one that its clicks are foreseen to need."""
        sums = [rows for rows, effect in self.power_sums if len(effect.terms) > 1]
        return precision_for_clicks(self.experiment, sums)

    @property
    def is_hermitian(self) -> bool:
        """Whether its diagonal entries are real."""
        terms = (term for _, effect in self.power_sums for term in effect.terms)
        return not any(weight.imag or x.imag for weight, x in terms)

    @cached_property
    def is_moment(self) -> bool:
        """Whether it asks for moments of all the rows."""
        traced = {rows for rows, effect in self.power_sums if effect == TRACE}
        return len(self.indexed) == len(traced) == self.experiment.rows

    @cached_property
    def is_delicate(self) -> bool:
        """Whether the circuit's rounding may cost more digits than its parameters explain.

        Even the last digits of the form count where counted photons can make a herald nearly dark.
        That magnifies them, while the conditional state hardly depends on the parameters. The terms
        of a superposition can cancel in the same way.
        """
        if self.experiment.origin is None:
            return False
        can_cancel = (self.experiment.heralds and self.expansions) or not self.has_only_powers
        return (
            bool(can_cancel)
            or not self.experiment.has_fock_inputs
            or has_lost_digits(self.rounded_form, self._disturbed_form)
        )

    @cached_property
    def _disturbed_form(self) -> BargmannForm:
        return form_of(self.experiment.disturbed(), self._inputs).take(self.variables)

    @cached_property
    def rounded_form(self) -> BargmannForm:
        """The form over `variables`, in the experiment's own precision."""
        if any(not isinstance(each.effect, Values) for each in self.removals):
            require_traceable(self.experiment)
        return form_of(self.experiment, self._inputs).take(self.variables)

    @cached_property
    def has_loops(self) -> bool:
        has_values = any(isinstance(each.effect, Values) for each in self.removals)
        return has_values or bool((self.experiment.d != 0).any())

    @property
    def has_amplitudes(self) -> bool:
        """Whether nothing but the light that leaves unseen can make the answer a mixture."""
        return not (self.power_sums or self.has_groups or self.is_mixture)

    @cached_property
    def is_pure(self) -> bool:
        """Whether amplitudes answer it, so that ket and bra need not be taken together."""
        return self.has_amplitudes and self.rounded_form.is_pure

    def photons_left(self, counts: Array) -> Array | None:
        """The most photons that each row of `counts` leaves unaccounted for; None if any number."""
        if not (self.experiment.is_passive and self._inputs is None):
            return None
        return self.experiment.photons.sum() - self._fewest_photons - counts.sum(axis=1)

    def keeps_photon_number(self, counts: Array) -> Array:
        """False for counts that need more photons than a passive circuit has, or that lose some."""
        experiment, left = self.experiment, self.photons_left(counts)
        if left is None or not self.weight:
            return np.full(len(counts), bool(self.weight))
        lossy = experiment.has_noise or len(experiment.inputs) > experiment.rows
        return left >= 0 if lossy or self.removals or self.pair_count > 1 else left == 0

    def doubts_circuit(self, trial: Trial) -> bool:
        """Whether the twin of `trial` has a form of its own."""
        return trial.source is Source.DISTURBED and self.is_delicate

    def form(self, trial: Trial, precision: Precision | None = None) -> BargmannForm:
        """The form over `variables` that `trial` computes from, by default in its precision."""
        form = self.rounded_form
        if trial.source is Source.EXACT:
            form = exact_form(self.experiment, self._inputs, trial.resources).take(self.variables)
        elif trial.is_twin and self.doubts_circuit(trial):
            form = with_disturbed_entries(self._disturbed_form)
        A, b, Z, _ = form
        if trial.is_twin and not self.has_only_powers:
            # No gauge reaches these variables, so a change in their last digit must serve.
            scale = trial.precision.array(np.ones(len(b)))
            first = len(self.owners) + sum(len(rows) for rows, _ in self.power_sums)
            scale[first:] += 2 * trial.precision.rounding
            A, b, Z = map(trial.precision.array, (A, b, Z))
            A, b, Z = A * np.outer(scale, scale), b * scale, Z * scale[:, None]
        A, b, Z = map((precision or trial.precision).array, (A, b, Z))
        log_c = trial.precision.array([form.log_c])[0]
        if self.weight != 1:
            log_c += logarithm(self.weight, trial.precision) / 2
        return BargmannForm(A, b, Z, log_c)


def _turn(removal: Removal) -> int:
    """Higher numbers go first: what packed numbers cannot do, and then single terms before sums."""
    if isinstance(removal.effect, PowerSum):
        return int(removal.term_count == 1)
    return 2 if isinstance(removal.effect, Values) else 3


def logarithm(weight: Fraction, precision: Precision) -> Any:
    """Of a fraction that may be beyond the range of a double."""
    with EXACT.working():
        log = gmpy2.log(gmpy2.mpq(weight))
    return precision.array([log])[0]


def precision_for_clicks(experiment: Experiment, groups: Sequence[Group]) -> Precision:
    """The terms of a click of chance p are about 1/p times its result.

    Correlations make many clicks likelier than that, and a precision too high costs far more than
    one too low. So only a part of the loss is foreseen.
    """
    means = np.maximum(
        [sum(experiment.mean_photons[row] for row in rows) for rows in groups], 1e-300
    )
    return foreseen(0.7 * np.log10(1 + 1 / means).sum())


def require_traceable(experiment: Experiment) -> None:
    pairs = np.hstack((experiment.transfer[1], experiment.noise[1]))
    brightest = experiment.remember(
        "brightest", lambda: (np.abs(DOUBLE.array(pairs)) ** 2).sum(axis=1).max()
    )
    if brightest > _BRIGHTEST_TRACED:
        raise InvalidInputError(
            f"Squeezing and noise put {brightest:.3g} photons in one mode. Above "
            f"{_BRIGHTEST_TRACED:.0e}, clicks, parities, Wigner functions, homodyne heralds and "
            "heralded moments lose their digits in double precision. Use less squeezing."
        )
