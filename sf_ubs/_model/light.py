"""Read properties of the light off an experiment's map, without regard to the heralds."""

from collections.abc import Hashable

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.remembering import remembered
from sf_ubs._numerics.algebra.matrices import adjoint, compressed
from sf_ubs._numerics.algebra.structure import components
from sf_ubs._numerics.precision.arithmetic import DOUBLE

# Tracing a mode out divides by 1 − |A| ≈ 1/n̄, which multiplies the rounding error by n̄.
_BRIGHTEST_TRACED = 1e6


def is_unitary(experiment: Experiment) -> bool:
    """Tell whether nothing is lost, added, discarded or heralded."""
    return not (is_lossy(experiment) or experiment.heralds)


def is_lossy(experiment: Experiment) -> bool:
    """Tell whether light can leave by loss, or in a mode that was discarded."""
    return bool(experiment.noise.size) or len(experiment.inputs) != experiment.rows


@remembered
def makes_pairs(experiment: Experiment) -> bool:
    """Tell whether there is any squeezing or thermal noise."""
    return bool(
        np.count_nonzero(experiment.transfer[1] != 0) or np.count_nonzero(experiment.noise[1] != 0)
    )


@remembered
def is_passive(experiment: Experiment) -> bool:
    """Tell whether the inputs' photons have a bound, and no further photons are created."""
    is_finite = all(state.is_finite for state in experiment.inputs)
    return is_finite and not (makes_pairs(experiment) or np.count_nonzero(experiment.d != 0))


@remembered
def has_light(experiment: Experiment) -> Array:
    """Tell for each row whether any light can reach it."""
    pairs = (experiment.transfer[1] != 0).any(axis=1) | (experiment.noise[1] != 0).any(axis=1)
    return pairs | (experiment.U[:, experiment.occupied] != 0).any(axis=1) | (experiment.d != 0)


@remembered
def _photons_from_pairs(experiment: Experiment) -> Array:
    """Return the mean photon number that squeezing and noise put in each row."""
    pairs = DOUBLE.array(np.hstack((experiment.transfer[1], experiment.noise[1])))
    return (np.abs(pairs) ** 2).sum(axis=1)


@remembered
def mean_photons(experiment: Experiment) -> Array:
    """Return each row's mean photon number as it would be if no input had a phase."""
    gains = (np.abs(DOUBLE.array(experiment.transfer)) ** 2).sum(axis=0)
    from_inputs = gains @ [state.mean_photons for state in experiment.inputs]
    return from_inputs + _photons_from_pairs(experiment) + np.abs(DOUBLE.array(experiment.d)) ** 2


def require_traceable(experiment: Experiment) -> None:
    """Refuse light that is too bright for an integral over a mode to keep its digits."""
    if (brightest := _photons_from_pairs(experiment).max()) > _BRIGHTEST_TRACED:
        raise InvalidInputError(
            f"Squeezing and noise put {brightest:.3g} photons in one mode. Above "
            f"{_BRIGHTEST_TRACED:.0e}, clicks, parities, Wigner functions, homodyne heralds and "
            "heralded moments lose their digits in double precision. Use less squeezing."
        )


@remembered
def covariance(experiment: Experiment) -> Array:
    """Return Γ = <:δξ δξ†:>, of shape (2 rows, 2 rows), with vacuum in place of the inputs."""
    rows = experiment.rows
    columns = np.concatenate((experiment.transfer, experiment.noise), axis=2)
    lower = columns[1] @ adjoint(columns.reshape(2 * rows, columns.shape[2]), experiment.precision)
    # The upper half follows by conjugation; subtracting the commutator would lose weak light.
    return np.vstack((np.roll(experiment.precision.conjugate(lower), rows, axis=1), lower))


def purified(experiment: Experiment, kept: Array) -> Array:
    """Return [U, V*] for the inputs `kept`, followed by a few vacuum inputs for all the rest."""
    rows, transfer = experiment.rows, experiment.transfer
    is_vacuum = np.ones(transfer.shape[2], bool)
    is_vacuum[kept] = False
    vacuum = np.concatenate((transfer[:, :, is_vacuum], experiment.noise), axis=2)
    if vacuum.shape[2] > 2 * rows + 16:
        vacuum = compressed(vacuum.reshape(2 * rows, -1), experiment.precision).reshape(2, rows, -1)
    return np.concatenate((transfer[:, :, kept], vacuum), axis=2)


@remembered
def joint_inputs(experiment: Experiment) -> list[list[int]]:
    """List the occupied inputs, in sets that share one entangled state."""
    sets: dict[Hashable, list[int]] = {}
    for index in np.flatnonzero(experiment.occupied).tolist():
        sets.setdefault(experiment.inputs[index].joint_state or index, []).append(index)
    return list(sets.values())


@remembered
def linked_rows(experiment: Experiment) -> list[Array]:
    """List the sets of rows that share no input, no noise and no herald with the other sets."""
    support = (experiment.transfer != 0).any(axis=0)
    for first, *others in joint_inputs(experiment):
        if others:
            support[:, first] |= support[:, others].any(axis=1)
    if support.all(axis=0).any() and experiment.rows:
        return [np.arange(experiment.rows)]
    weights = np.hstack((support, (experiment.noise != 0).any(axis=0))).astype(np.float32)
    linked = weights @ weights.T > 0
    for rows, _ in experiment.herald_rows:
        linked[rows[0] : rows[-1] + 1, rows[0] : rows[-1] + 1] = True
    return components(linked)
