"""A question about one subsystem says which variables are indexed, fixed or eliminated."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import light
from sf_ubs._model.experiment import Experiment, Group
from sf_ubs._model.functionals.base import Elimination, Functional, Parts
from sf_ubs._model.functionals.derivatives import JointDerivatives
from sf_ubs._model.remembering import Remembering


class Eliminated(NamedTuple):
    """Variables that one functional eliminates, and the column of any derivatives in them."""

    variables: Group
    functional: Elimination
    column: int | None = None


@dataclass(frozen=True, eq=False)
class Question(Remembering):
    """The request for <ket| ρ |bra> on some rows, jointly with the heralds and some effects.

    A pattern of photon numbers has a column for each indexed row or group of rows, which the
    entries fill. The fixed columns follow, with the photons of the heralds, effects and inputs.

    Attributes:
        inputs: The inputs that have a variable, or None for all that are occupied.
        variables: The variables of the Bargmann form that it uses: the first of each column, the
            other rows of the groups, and the eliminated ones.
        columns: The column of each variable that is not eliminated.
        indexed: The first variable of each indexed column.
        fixed: The derivatives in the fixed columns.
        eliminated: The other functionals. The last of them acts first.
        weight: A constant factor of the effects.
        fewest_photons: The effects and heralds need at least this many photons.
    """

    experiment: Experiment
    inputs: tuple[int, ...] | None
    variables: Array
    columns: Array
    indexed: Array
    fixed: JointDerivatives
    eliminated: list[Eliminated]
    weight: Fraction
    fewest_photons: int

    @property
    def has_groups(self) -> bool:
        """Whether any column counts several rows together."""
        return len(self.columns) > len(self.indexed) + len(self.fixed.most_photons)

    @property
    def is_plain(self) -> bool:
        """Whether each column is one row, and each fixed column holds one photon number."""
        return self.fixed.pair_count == 1 and not self.has_groups

    @property
    def has_only_powers(self) -> bool:
        """Whether everything that is eliminated is under a sum of powers x^n̂."""
        return all(functional.powers for _, functional, _ in self.eliminated)

    @property
    def has_amplitudes(self) -> bool:
        """Whether nothing but light that leaves unseen can make the answer a mixture."""
        is_pure = self.fixed.is_pure and all(step.functional.is_pure for step in self.eliminated)
        return is_pure and not self.has_groups

    @property
    def term_count(self) -> float:
        """The number of Gaussians that the eliminations leave."""
        return float(min(math.prod(step.functional.term_count for step in self.eliminated), 2**400))


def question_about(
    experiment: Experiment,
    indexed: Sequence[int | Group] | Array = (),
    effects: Mapping[Group, Functional] | None = None,
    *,
    input_effects: Mapping[int, Functional] | None = None,
    indexed_inputs: Sequence[int] | None = None,
) -> Question:
    """Pose the question with these `indexed` rows or groups, and these `effects` on groups.

    Open modes that are neither indexed nor under an effect are found empty. One that is both has
    annihilation operators applied to it, so that under the trace its entries are the moments
    <a†^bra a^ket> / √(ket! bra!). A group is indexed by its total, which is equal in ket and bra.

    The inputs are in their own states, unless one of the last two arguments is given.

    Args:
        input_effects: Operators that stand in for some inputs. The others are vacuum.
        indexed_inputs: Inputs that each entry indexes too, after the rows. The others are vacuum.
    """
    chosen_inputs = input_effects if indexed_inputs is None else indexed_inputs
    input_variables = [(experiment.rows + k,) for k in range(len(chosen_inputs or ()))]
    columns = [rows if isinstance(rows, tuple) else (int(rows),) for rows in indexed]
    if indexed_inputs is not None:
        columns += input_variables
    first_rows = np.array([rows[0] for rows in columns], int)

    on_rows = [*(effects or {}).items(), *experiment.herald_rows]
    acting = [([rows], effect.parts) for rows, effect in on_rows]
    if input_effects is not None:
        stand_ins = zip(input_variables, input_effects.values())
        acting += [([variable], effect.parts) for variable, effect in stand_ins]
    elif indexed_inputs is None:
        acting += _parts_of_inputs(experiment)
    derivatives, eliminated, weight = [], [], Fraction(1)
    for groups, parts in acting:
        if parts.elimination is not None:
            column = None if parts.derivatives is None else len(columns)
            eliminated.append(Eliminated(groups[0], parts.elimination, column))
        if parts.derivatives is not None:
            derivatives.append(parts.derivatives)
            columns += groups
        if parts.weight != 1:
            weight *= parts.weight
    eliminated.sort(key=lambda step: step.functional.priority)

    kept = [(rows[0], column) for column, rows in enumerate(columns)]
    kept += [(row, column) for column, rows in enumerate(columns) for row in rows[1:]]
    last = [variable for step in eliminated for variable in step.variables]
    return Question(
        experiment,
        None if chosen_inputs is None else tuple(chosen_inputs),
        np.array([variable for variable, _ in kept] + last, int),
        np.array([column for _, column in kept], int),
        first_rows,
        JointDerivatives(derivatives),
        eliminated,
        weight,
        sum(effect.fewest_photons for _, effect in on_rows),
    )


def _parts_of_inputs(experiment: Experiment) -> list[tuple[list[Group], Parts]]:
    """List the variables and the functional of each state that was prepared."""
    variable_of = (experiment.rows + np.cumsum(experiment.occupied) - 1).tolist()
    prepared = []
    for indices in light.joint_inputs(experiment):
        together = [experiment.inputs[index] for index in indices]
        variables: list[Group] = [(variable_of[index],) for index in indices]
        prepared.append((variables, together[0].parts(together)))
    return prepared


def is_gaussian(experiment: Experiment) -> bool:
    """Tell whether the inputs and the heralds leave a Gaussian state."""
    question = question_about(experiment)
    return question.has_amplitudes and question.term_count == 1 and not question.fixed.factors


def spare_photons(question: Question, counts: Array) -> Array | None:
    """Return how many photons each row of `counts` leaves over, or None if there is no bound.

    A passive circuit creates no photons, which rules some patterns out without a calculation.
    """
    if not (light.is_passive(question.experiment) and question.inputs is None):
        return None
    return question.experiment.photons.sum() - question.fewest_photons - counts.sum(axis=1)


def is_possible(question: Question, counts: Array) -> Array:
    """Rule out each row of `counts` that needs more photons than there are, or cannot lose some."""
    spare = spare_photons(question, counts)
    if spare is None or not question.weight:
        return np.full(len(counts), bool(question.weight))
    can_hide_photons = question.eliminated or question.fixed.pair_count > 1
    return spare >= 0 if can_hide_photons or light.is_lossy(question.experiment) else spare == 0
