"""The one table of supported operations, and how each becomes a Gaussian map."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import strawberryfields as sf
from strawberryfields.decompositions import bipartite_graph_embed

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model import gates, matrices
from sf_ubs._model.gates import Gate


class Rule(NamedTuple):
    """How to apply an operation.

    A preparation applies its gate to vacuum. `build` takes the operation and its parameter values.
    """

    kind: Literal["preparation", "gate", "channel", "measurement", "register"]
    build: Callable[..., Gate] | None = None


def _of_numbers(build: Callable[..., Gate]) -> Callable[..., Gate]:
    return lambda op, *values: build(
        *(_checks.real_number(value, "Each parameter") for value in values)
    )


def _shift(angle: float) -> Callable[..., Gate]:
    return _of_numbers(lambda length: gates.displacement(length / math.sqrt(2 * sf.hbar), angle))


def _at_hbar_two(means: Any) -> Any:
    return _checks.real_array(means, "The displacement") / math.sqrt(sf.hbar / 2)


def _interferometer(op: Any, unitary: Any) -> Gate:
    return matrices.interferometer(unitary, max(op.tol, matrices.TOLERANCE))


def _graph(op: Any, adjacency: Any) -> Gate:
    if op.identity:
        raise InvalidInputError(
            "Strawberry Fields forgets the mean photon number of an identity matrix. "
            "Pass twice the identity, which is the same graph."
        )
    passive, r = matrices.unitary(op.U), _checks.real_array(op.sq, "The graph's squeezing")
    return Gate(passive * np.cosh(r), -passive * np.sinh(r))


def _bipartite_graph(op: Any, edges: Any) -> Gate:
    edges = _checks.square_matrix(edges, "The matrix of edges")
    mean = _checks.real_number(op.mean_photon_per_mode, "mean_photon_per_mode")
    if mean < 0 or not edges.any():
        raise InvalidInputError(
            f"The graph needs an edge and mean_photon_per_mode of 0 or more, got {mean:g} "
            f"and {np.count_nonzero(edges)} edges."
        )
    r, *sides = bipartite_graph_embed(edges, mean_photon_per_mode=mean, atol=op.tol, rtol=0)
    (left, right), empty = map(matrices.unitary, sides), np.zeros(edges.shape)
    cosh, sinh = np.cosh(r), -np.sinh(r)
    U = np.block([[left * cosh, empty], [empty, right * cosh]])
    return Gate(U, np.block([[empty, left * sinh], [right * sinh, empty]]))


def dark_count_rates(op: Any, modes: int) -> Array:
    """The mean dark counts of each of a measurement's detectors."""
    given = getattr(op, "dark_counts", None)
    rates = np.zeros(modes) if given is None else _checks.real_array(given, "dark_counts").ravel()
    if len(rates) != modes or (rates < 0).any():
        raise InvalidInputError(
            f"dark_counts must be {modes} means of 0 or more, one for each mode, "
            f"got {_checks.show(rates)}."
        )
    if rates.any() and op.select is not None:
        raise InvalidInputError(
            f"select cannot be combined with dark_counts, got {_checks.show(rates)}. For a noisy "
            "herald, put a ThermalLossChannel before the detector."
        )
    return rates


OPERATIONS = {
    "Vacuum": Rule("preparation"),
    "Fock": Rule("preparation"),
    "Coherent": Rule("preparation", _of_numbers(gates.displacement)),
    "Squeezed": Rule("preparation", _of_numbers(gates.squeezing)),
    "DisplacedSqueezed": Rule("preparation", _of_numbers(gates.displaced_squeezing)),
    "Thermal": Rule("preparation", _of_numbers(gates.thermal)),
    "Gaussian": Rule("preparation", lambda op, V, r: matrices.gaussian_state(V, _at_hbar_two(r))),
    "Dgate": Rule("gate", _of_numbers(gates.displacement)),
    "Xgate": Rule("gate", _shift(0.0)),
    "Zgate": Rule("gate", _shift(math.pi / 2)),
    "Sgate": Rule("gate", _of_numbers(gates.squeezing)),
    "Rgate": Rule("gate", _of_numbers(gates.rotation)),
    "Fouriergate": Rule("gate", _of_numbers(gates.rotation)),
    "Pgate": Rule("gate", _of_numbers(gates.quadratic_phase)),
    "BSgate": Rule("gate", _of_numbers(gates.beamsplitter)),
    "MZgate": Rule("gate", _of_numbers(gates.mach_zehnder)),
    "sMZgate": Rule("gate", _of_numbers(gates.symmetric_mach_zehnder)),
    "S2gate": Rule("gate", _of_numbers(gates.two_mode_squeezing)),
    "CXgate": Rule("gate", _of_numbers(gates.controlled_addition)),
    "CZgate": Rule("gate", _of_numbers(gates.controlled_phase)),
    "Ggate": Rule("gate", lambda op, S, d: matrices.symplectic(S, _at_hbar_two(d))),
    "Interferometer": Rule("gate", _interferometer),
    "GaussianTransform": Rule("gate", lambda op, S: matrices.symplectic(S)),
    "GraphEmbed": Rule("gate", _graph),
    "BipartiteGraphEmbed": Rule("gate", _bipartite_graph),
    "LossChannel": Rule("channel", _of_numbers(gates.loss)),
    "ThermalLossChannel": Rule("channel", _of_numbers(gates.loss)),
    "PassiveChannel": Rule("channel", lambda op, T: matrices.passive_channel(T)),
    "MeasureFock": Rule("measurement"),
    "MeasureThreshold": Rule("measurement"),
    "_New_modes": Rule("register"),
    "_Delete": Rule("register"),
}
