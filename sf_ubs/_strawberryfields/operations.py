"""Turn the operations of Strawberry Fields into steps and detectors of the model."""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import strawberryfields as sf
from strawberryfields.decompositions import bipartite_graph_embed
from strawberryfields.parameters import par_evaluate

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model import matrices
from sf_ubs._model.detectors.base import AnyDetector
from sf_ubs._model.detectors.quadratures import Heterodyne, Homodyne
from sf_ubs._model.operations import OPERATIONS, Step
from sf_ubs._model.readouts import PNR, THRESHOLD, Readout, readout_of
from sf_ubs._strawberryfields.expressions import evaluated


def _tolerance(op: Any) -> float:
    return math.inf if op.tol == math.inf else _checks.real_number(op.tol, "tol")


def _graph(op: Any, _: Any, modes: Sequence[int]) -> list[Step]:
    if op.identity:
        raise InvalidInputError(
            "Strawberry Fields forgets the mean photon number of an identity matrix. "
            "Pass twice the identity, which is the same graph."
        )
    amounts = _checks.real_array(op.sq, "The graph's squeezing")
    squeezers = [OPERATIONS["Sgate"].step([r, 0], [mode]) for r, mode in zip(amounts, modes)]
    return [*squeezers, OPERATIONS["Interferometer"].step([op.U], modes)]


def _bipartite_graph(op: Any, edges: Any, modes: Sequence[int]) -> list[Step]:
    edges = _checks.square_matrix(edges, "The matrix of edges")
    mean = _checks.real_number(op.mean_photon_per_mode, "mean_photon_per_mode")
    if mean < 0 or not edges.any():
        raise InvalidInputError(
            f"The graph needs an edge and mean_photon_per_mode of 0 or more, got {mean:g} "
            f"and {np.count_nonzero(edges)} edges."
        )
    amounts, *unitaries = bipartite_graph_embed(edges, mean, rtol=0, atol=_tolerance(op))
    sides = modes[: len(edges)], modes[len(edges) :]
    steps = [OPERATIONS["S2gate"].step([-r, 0], pair) for r, *pair in zip(amounts, *sides)]
    return steps + [OPERATIONS["Interferometer"].step([U], on) for U, on in zip(unitaries, sides)]


GRAPHS: dict[str, Callable[[Any, Any, Sequence[int]], list[Step]]] = {
    "GraphEmbed": _graph,
    "BipartiteGraphEmbed": _bipartite_graph,
}
# This gives the detector of each measurement, without the dark counts of `MeasureFock`.
MEASUREMENTS: dict[str, Callable[[Any], AnyDetector]] = {
    "MeasureFock": lambda op: PNR,
    "MeasureThreshold": lambda op: THRESHOLD,
    "MeasureHomodyne": lambda op: Homodyne(_checks.real_number(evaluated(op.p[0]), "The angle")),
    "MeasureHeterodyne": lambda op: Heterodyne(),
    "Measure": lambda op: op.detector,
}
# This gives the kind of each supported operation, by the name of its class.
SUPPORTED = {
    **{name: operation.kind for name, operation in OPERATIONS.items()},
    **dict.fromkeys(GRAPHS, "gate"),
    "InWavepacket": "wavepacket",
    **dict.fromkeys(MEASUREMENTS, "measurement"),
    **dict.fromkeys(("_New_modes", "_Delete"), "register"),
}


def _gkp_values(state: Any, epsilon: Any, ampl_cutoff: Any, _: Any, shape: Any) -> list[Any]:
    _checks.one_of(shape, "shape", ("square",))
    if np.shape(state) != (2,):
        raise InvalidInputError(f"state must be the angles [θ, φ], got {_checks.show(state)}.")
    return [*par_evaluate(list(state)), epsilon, ampl_cutoff]


def _is_ket(state: Any, modes: int) -> bool:
    """Tell whether an array has the shape of a ket, and cannot be meant as a density matrix."""
    array = _checks.finite_array(state, "The density matrix")
    if array.ndim not in (1, modes) or abs(np.linalg.norm(array) - 1) > _checks.TYPED:
        return False
    is_matrix = array.ndim == 2 and array.shape == (math.isqrt(len(array)) ** 2,) * 2
    if not is_matrix:
        return True
    # The Fock backend's order has the trace on the pairs (ket 0, bra 0) and (ket 1, bra 1).
    traces = array.trace(), np.einsum("iijj", array.reshape([math.isqrt(len(array))] * 4))
    return all(abs(trace - 1) > _checks.TYPED for trace in traces)


def steps_of(op: Any, values: list[Any], modes: Sequence[int]) -> list[Step]:
    """Return the steps of a preparation, gate or channel whose parameters have these values."""
    name = type(op).__name__
    if name == "InWavepacket":
        inner = steps_of(op.operation, values, modes)
        return [step._replace(wavepacket=op.amplitudes) for step in inner]
    if name in GRAPHS:
        return GRAPHS[name](op, values[0], modes)
    if name == "Mismatch" and _checks.share(values[0], "The overlap") == 1:
        return []
    tolerance = matrices.TOLERANCE
    if name == "Gaussian":
        # The host has already taken the covariance to ħ = 2.
        values = [np.multiply(values[0], sf.hbar / 2), values[1]]
    elif name == "Catstate":
        # The later parameters choose among the bosonic backend's approximations.
        values = values[:3]
        if isinstance(values[0], complex | np.complexfloating) and values[0].imag:
            angle = cmath.phase(values[0]) + _checks.real_number(values[1], "phi")
            values = [abs(values[0]), angle, values[2]]
    elif name == "MSgate":
        values = values[:4]
    elif name == "DensityMatrix" and _is_ket(values[0], len(modes)):
        name = "Ket"
    elif name == "GKP":
        values = _gkp_values(*values)
    elif name == "Interferometer":
        tolerance = max(_tolerance(op), tolerance)
    inverse = getattr(op, "dagger", False)
    step = OPERATIONS[name].step(values, modes, hbar=sf.hbar, tolerance=tolerance, inverse=inverse)
    return [step]


def readouts_of_command(op: Any, modes: Sequence[int]) -> list[Readout]:
    """Return the readouts of a measurement on these modes."""
    detector = MEASUREMENTS[type(op).__name__](op)
    groups = [tuple(modes)] if getattr(op, "together", False) else [(mode,) for mode in modes]
    return [readout_of(detector, group) for group in groups]


def selected_readings(op: Any, readouts: Sequence[Readout]) -> Array:
    """Return the reading that a herald requires of each of its detectors."""
    select = np.ravel(op.select).tolist()
    if None in select or len(select) != len(readouts):
        raise InvalidInputError(
            f"select must have length {len(readouts)}, with a number for each mode or one for a "
            f"detector with together=True, got {select}. Measure any other modes in a command of "
            "their own."
        )
    return readouts[0].detector._checked_readings(select, len(readouts), "select")


def dark_counts_of(op: Any, count: int) -> list[float]:
    """Return the means of the counts that `MeasureFock` adds to each of its `count` readings."""
    if (given := getattr(op, "dark_counts", None)) is None:
        return [0.0] * count
    rates = _checks.real_array(given, "dark_counts").ravel()
    if len(rates) != count or (rates < 0).any():
        raise InvalidInputError(
            f"dark_counts must be {count} means of 0 or more, one for each mode, "
            f"got {_checks.show(rates)}."
        )
    if rates.any() and op.select is not None:
        raise InvalidInputError(
            f"select cannot be combined with dark_counts, got {_checks.show(rates)}. For a noisy "
            "herald, use sf_ubs.ops.Measure(detectors.Counting(dark_counts=...), select=...)."
        )
    return rates.tolist()
