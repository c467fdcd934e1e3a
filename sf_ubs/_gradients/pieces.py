"""The derivatives of weighted sums of products on one piece of a circuit, jointly with its heralds.

A parameter at zero can leave modes independent and still couple them in the derivative, so pieces
follow the wiring, where subsystems follow the values.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._answers.heralds import log_herald_probability
from sf_ubs._checks import Array
from sf_ubs._gradients import cotangents, form_moments
from sf_ubs._gradients.backward_pass import BackwardPass
from sf_ubs._gradients.cotangents import Cotangent
from sf_ubs._gradients.slots import DARK_COUNTS, EFFICIENCY, Slot, owner_of, value_of
from sf_ubs._gradients.trainable import events_of
from sf_ubs._gradients.weighted_entries import as_entries
from sf_ubs._methods import cumulants
from sf_ubs._model import derived, light
from sf_ubs._model.experiment import Herald
from sf_ubs._model.observables.factors import Products
from sf_ubs._model.readouts import Readout
from sf_ubs._numerics.hafnian.dispatch import rough_seconds
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import DISTURBANCE, Trial, disturbances
from sf_ubs._numerics.running.choice import Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions import forms

# Rounding changes a moment by about this share of itself.
_ROUNDING = 5e-16


class Slopes(NamedTuple):
    """What a piece adds to the derivatives of the sums.

    Attributes:
        cotangent: That of the final cumulants, on the `rows` and `inputs` of the piece.
        direct: The derivatives in the values of inputs and detectors, which pass through no gate.
    """

    cotangent: Cotangent
    direct: dict[Slot, Array]


class Piece:
    """Some factors and heralds that gates connect, and the light that they see.

    Attributes:
        rows, inputs: Its rows and its occupied inputs, as the backward pass numbers them.
        is_stable: Whether nothing in it can cancel far enough to need a second run.
    """

    def __init__(
        self,
        circuit: BackwardPass,
        products: Products,
        heralds: Sequence[int],
        weights: csr_array,
        resources: Resources,
    ) -> None:
        """`heralds` holds indices among the experiment's, and `weights` is (sums, products)."""
        whole = circuit.whole
        self._circuit, self._resources = circuit, resources
        # Each detector has an owner of its values, its rows, and its efficiency.
        owners: list[Any] = [Readout(factor.detector, factor.rows) for factor in products.factors]
        owners += [circuit.place_of_herald[herald] for herald in heralds]
        groups = [factor.rows for factor in products.factors]
        groups += [whole.herald_rows[herald][0] for herald in heralds]
        # A dark count is like a photon in one more row that the detector sees.
        added = itertools.count(whole.rows)
        groups = [
            (*rows, next(added)) if (owner, DARK_COUNTS) in circuit.slots else rows
            for owner, rows in zip(owners, groups)
        ]
        if extra := next(added) - whole.rows:
            whole = derived.with_vacuum(whole, whole.rows, extra)
        rows = np.array([row for group in groups for row in group], int)
        places = itertools.count()
        groups = [tuple(itertools.islice(places, len(group))) for group in groups]
        self._detectors = list(zip(owners, groups))
        self._is_real_row = np.tile(rows < circuit.whole.rows, 2)
        self.rows = circuit.rows[rows[rows < circuit.whole.rows]]

        sizes = map(len, groups[len(products.factors) :])
        seen = derived.on_rows(
            whole, rows, [Herald(whole.heralds[h].effect, n) for h, n in zip(heralds, sizes)]
        )
        is_used = circuit.reach[self.rows].any(axis=0)[circuit.inputs]
        for together in light.joint_inputs(circuit.whole):
            is_used[together] = is_used[together].any()
        seen = derived.with_inputs(seen, np.flatnonzero(is_used))
        self.inputs = circuit.inputs[is_used][seen.occupied]
        efficiencies = [
            detector.efficiency
            for (detector, _), rows in zip(products.readouts, groups)
            for _ in rows
        ]
        self._seen = derived.attenuated(seen, tuple(efficiencies))
        self._kept = np.tile(
            np.sqrt(np.array(efficiencies + [1] * (len(rows) - len(efficiencies)), float)), 2
        )
        self._source = cumulants.cumulants(self._seen)
        self._products, self._weights = products.moved_to(groups), weights
        self._log_herald = log_herald_probability(self._seen, resources)
        self.question, self._entries = as_entries(self._seen, self._products, weights)
        self._is_ket = not (self.question.eliminated or self._trained_inputs) and forms.is_pure(
            self.question
        )
        self._is_series = self._prefers_series()
        self.is_stable = self._is_series or (
            self._is_ket and not heralds and self.question.is_plain
        )

    @cached_property
    def _trained_inputs(self) -> dict[int, list[Slot]]:
        """The trained slots of each input of this piece, by its variable in the form."""
        trained = defaultdict(list)
        for variable, serial in enumerate(self.inputs.tolist(), self._seen.rows):
            place = self._circuit.place_of_input[serial]
            for index in range(len(events_of(self._circuit.whole)[place].values)):
                if (place, index) in self._circuit.slots:
                    trained[variable].append((place, index))
        return trained

    def _prefers_series(self) -> bool:
        """Tell whether these are moments whose series is cheaper than their hafnians."""
        are_moments = all(f.is_moment and len(f.rows) == 1 for f in self._products.factors)
        if not (are_moments and cumulants.applies_to(self._seen)):
            return False
        orders = np.hstack(
            (*self._products[1:], np.tile(self._source.photons, (len(self._products.kets), 2)))
        )
        by_hafnians = Plan(
            rough_seconds(orders, 50, True).sum(), lambda: False, set_up_seconds=0.01
        )
        seconds, memory = cotangents.series_seconds(self._source, self._products)
        return by_cheapest(
            [by_hafnians, Plan(seconds, lambda: True, memory, job="The gradient of a moment")],
            self._resources,
        )

    def slopes(self, trial: Trial, with_rounding: bool) -> Slopes:
        """Return the derivatives of the sums, in units of the probability of the heralds.

        With `with_rounding`, as many outputs follow that are a sample of the effect of rounding.
        """
        direct: dict[Slot, Any] = defaultdict(int)
        if self._is_series:
            cotangent = cotangents.from_series(self._source, self._products, self._weights)
            if with_rounding:
                cotangent = Cotangent(*map(_with_rounding, cotangent))
        else:
            moments = self._form_moments(trial, direct, with_rounding)
            cotangent = cotangents.from_form_moments(moments, self.question.variables, self._source)
        self._add_detectors(cotangent, direct)
        value, K, delta, T = cotangent
        kept, chosen = self._kept[self._is_real_row], np.flatnonzero(self._is_real_row)
        K = K[:, chosen[:, None], chosen] * np.outer(kept, kept)
        return Slopes(
            Cotangent(value, K, delta[:, chosen] * kept, T[:, chosen] * kept[:, None]), direct
        )

    def _form_moments(self, trial: Trial, direct: dict[Slot, Any], with_rounding: bool) -> Array:
        """Return the moments of the form, and add the slopes in the inputs' values to `direct`."""
        question, trained = self.question, self._trained_inputs

        def sampled(array: Array, errors: Any = 0.0) -> Array:
            return _with_rounding(array, errors) if with_rounding else array

        if not question.weight:
            size = 1 + 2 * len(question.variables)
            return sampled(np.zeros((self._entries.sum_count, size, size), complex))
        if self._is_ket:
            return sampled(form_moments.from_kets(question, self._entries, self._log_herald, trial))
        wanted = {
            k: trained[step.variables[0]]
            for k, step in enumerate(question.eliminated)
            if step.variables[0] in trained
        }
        changes = {
            k: np.stack([self._circuit.input_changes[slot] for slot in slots])
            for k, slots in wanted.items()
        }
        moments, errors, of_terms, of_eliminations = form_moments.from_kets_and_bras(
            question, self._entries, self._log_herald, changes, trial
        )
        for place, slots in wanted.items():
            functional: Any = question.eliminated[place].functional
            sizes = np.fmax(np.abs(DOUBLE.array(functional.numbers)), 1)
            for slot, slopes, change in zip(slots, of_eliminations[place].T, changes[place]):
                # A term's slope is about the term times the relative change of the input's numbers.
                rate = (np.abs(DOUBLE.array(change)) / sizes).max()
                direct[slot] += sampled(slopes, errors * rate)
        of_terms = of_terms.reshape(-1, *(factor.pair_count for factor in question.fixed.factors))
        column = len(question.indexed)
        for axis, factor in enumerate(question.fixed.factors, 1):
            for slot in trained.get(question.variables[column], ()):
                shape = len(of_terms), len(factor.kets), len(factor.kets), -1
                pairs = np.moveaxis(of_terms, axis, 1).reshape(shape).sum(axis=3)
                in_ket_or_bra = pairs.sum(axis=2) + pairs.sum(axis=1).conj()
                direct[slot] += sampled(in_ket_or_bra / factor.weights, errors[:, None])
            column += factor.kets.shape[1]
        return sampled(moments, errors[:, None, None])

    def _add_detectors(self, cotangent: Cotangent, direct: dict[Slot, Any]) -> None:
        """Add the derivatives in efficiencies and dark counts to `direct`."""
        source, rows, slots = self._source, self._seen.rows, self._circuit.slots
        for owner, group in self._detectors:
            if (owner, DARK_COUNTS) in slots:
                direct[owner, DARK_COUNTS] += 2 * cotangent.K[:, group[-1], group[-1] + rows]
            if (owner, EFFICIENCY) in slots:
                # The loss is the last thing on these rows, and multiplies their cumulants by √η.
                both = [*group, *(row + rows for row in group)]
                T = np.hstack((source.t, source.t_bar))
                change = (2 * cotangent.K * source.K)[:, both].sum(axis=(1, 2))
                change += (cotangent.T * T)[:, both].sum(axis=(1, 2))
                change += cotangent.delta[:, both] @ source.delta[both]
                detection = owner_of(self._circuit.whole, (owner, EFFICIENCY))
                efficiency = value_of(detection, EFFICIENCY)
                direct[owner, EFFICIENCY] += change / (2 * float(efficiency))


def _with_rounding(array: Array, errors: Any = 0.0) -> Array:
    """Append, along the first axis, what rounding and `errors` might have added to each entry."""
    shares = disturbances(2 * array.size).view(complex).reshape(array.shape) / DISTURBANCE
    return np.concatenate((array, (np.abs(array) * _ROUNDING + errors) * shares))
