"""Translate PennyLane's observables, and their derivatives in their own parameters."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pennylane.ops import Pow, Prod, SProd, Sum

from sf_ubs import _checks
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.detectors.base import Detector
from sf_ubs._model.detectors.parity import SwapParity
from sf_ubs._model.gates import phase
from sf_ubs._model.observables import algebra, factors
from sf_ubs._model.observables.factors import Observable, combination, product_of
from sf_ubs._model.readouts import PNR, THRESHOLD
from sf_ubs._numerics.running.resources import Resources
from sf_ubs.pennylane._errors import DerivativeError, UnsupportedError, naming
from sf_ubs.pennylane._readouts import detector_and_readings

# These are the rows of each wire's wavepackets, with the reference first.
_Groups = list[tuple[int, ...]]


def _projector(groups: _Groups, unit: float, detector: Detector, readings: Any) -> Observable:
    """Project on a reading for each group, or on one reading for all of them together."""
    seen = groups if len(groups) == len(readings) else [tuple(sorted(itertools.chain(*groups)))]
    return product_of(factors.projector(rows, detector, k) for rows, k in zip(seen, readings))


def _ideal_projector(detector: Detector, groups: _Groups, unit: float, pattern: Any) -> Observable:
    readings = detector._checked_readings(pattern, len(groups), "pattern").tolist()
    return _projector(groups, unit, detector, readings)


def _quadrature(groups: _Groups, unit: float, angle: Any) -> Observable:
    return factors.quadrature(groups[0][0], unit * phase(_checks.real_number(angle, "The angle")))


def _polynomial(groups: _Groups, unit: float, q: Any) -> Observable:
    modes = [rows[0] for rows in groups]
    q = _checks.real_array(q, "q")
    size = 2 * len(modes) + 1
    if q.shape not in ((size,), (size, size)):
        raise InvalidInputError(
            f"q must have shape ({size},) or ({size}, {size}), for (1, x₀, p₀, ...), got {q.shape}."
        )
    order = [*range(1, size, 2), *range(2, size, 2)]
    if q.ndim == 1:
        return factors.quadratic(modes, np.zeros((size - 1, size - 1)), unit * q[order], q[0])
    q = (q + q.T) / 2
    A = unit**2 * q[np.ix_(order, order)]
    return factors.quadratic(modes, A, 2 * unit * q[0, order], q[0, 0])


# Each function takes the groups, the unit √(ħ/2) of a quadrature, and the parameters.
OBSERVABLES: dict[str, Callable[..., Observable]] = {
    "NumberOperator": lambda groups, unit: factors.photon_product(groups),
    "TensorN": lambda groups, unit: factors.photon_product(groups),
    "FockStateProjector": partial(_ideal_projector, PNR),
    "ClickProjector": partial(_ideal_projector, THRESHOLD),
    "DetectorProjector": _projector,
    "QuadX": lambda groups, unit: _quadrature(groups, unit, 0.0),
    "QuadP": lambda groups, unit: _quadrature(groups, unit, math.pi / 2),
    "QuadOperator": _quadrature,
    "PolyXP": _polynomial,
    "Identity": lambda *_: product_of([]),
}


def operands_of(obs: Any) -> list[Any] | None:
    """Return the operands of a sum, multiple or product, or None for one of `OBSERVABLES`."""
    if isinstance(obs, Sum | Prod):
        return list(obs.operands)
    if isinstance(obs, SProd):
        return [obs.base]
    if isinstance(obs, Pow) and obs.z >= 0 and obs.z == int(obs.z):
        return [obs.base] * int(obs.z)
    if obs.name in (*OBSERVABLES, "StateProjector", "SwapParity"):
        return None
    raise UnsupportedError(
        f"The observable {obs.name} is not supported on strawberryfields.ubs. Use "
        f"{', '.join(OBSERVABLES)}, StateProjector, or their sums, multiples, products and whole "
        "powers."
    )


def owners(obs: Any) -> list[tuple[Any, int]]:
    """Return, for each entry of `obs.data`, the observable that it belongs to and its index."""
    if operands_of(obs) is None:
        return [(obs, index) for index in range(len(obs.data))]
    operands = obs.operands if isinstance(obs, Sum | Prod) else [obs.base]
    of_scalar = [(obs, 0)] if isinstance(obs, SProd) else []
    return of_scalar + [owner for operand in operands for owner in owners(operand)]


def no_derivative(op: Any) -> DerivativeError:
    return DerivativeError(
        f"{op.name} has no derivative in its photon numbers, readings or density matrix. Pass them "
        "as Python numbers, or as an array with requires_grad=False."
    )


@dataclass(frozen=True)
class Translator:
    """A translator of observables, which knows the rows of each wire."""

    rows_of: Mapping[Any, tuple[int, ...]]
    hbar: float
    resources: Resources

    def hermitian(self, obs: Any) -> Observable:
        observable = self._value(obs)
        if not algebra.is_hermitian(observable):
            raise UnsupportedError(
                f"The observable {obs} is not Hermitian, so it cannot be measured. Use real "
                "coefficients, and write a product that does not commute as (A @ B + B @ A) / 2."
            )
        return observable

    def _value(self, obs: Any) -> Observable:
        operands = operands_of(obs)
        if operands is None:
            return self._basic(obs, *obs.data)
        values = [self._value(operand) for operand in operands]
        if isinstance(obs, Sum):
            return combination((1, value) for value in values)
        if isinstance(obs, SProd):
            return combination([(_coefficient(obs), values[0])])
        return algebra.product_of_observables(values, self.resources)

    def slope(self, obs: Any, index: int, entry: int) -> Observable:
        """Return the derivative of `obs` in this flat `entry` of `obs.data[index]`."""
        operands = operands_of(obs)
        if operands is None:
            return self._basic_slope(obs, entry)
        if isinstance(obs, SProd):
            if index == 0:
                return self._value(obs.base)
            return combination([(_coefficient(obs), self.slope(obs.base, index - 1, entry))])
        places = list(range(len(operands)))
        if not isinstance(obs, Pow):
            place_of = [place for place in places for _ in operands[place].data]
            places = [place_of[index]]
            index -= place_of.index(places[0])
        change = self.slope(operands[places[0]], index, entry) if places else {}
        if isinstance(obs, Sum):
            return change
        values = [self._value(operand) for operand in operands]
        terms = ([*values[:place], change, *values[place + 1 :]] for place in places)
        return combination(
            (1, algebra.product_of_observables(term, self.resources)) for term in terms
        )

    def _basic(self, obs: Any, *parameters: Any) -> Observable:
        groups = [self.rows_of[wire] for wire in obs.wires]
        if obs.name == "SwapParity":
            return _projector([rows[:1] for rows in groups], 1.0, SwapParity(), [0])
        with naming(obs):
            if obs.name == "DetectorProjector":
                parameters = detector_and_readings(obs)
            return OBSERVABLES[obs.name](groups, math.sqrt(self.hbar / 2), *parameters)

    def _basic_slope(self, obs: Any, entry: int) -> Observable:
        if obs.name == "QuadOperator":
            return self._basic(obs, obs.data[0] + math.pi / 2)
        if obs.name != "PolyXP":
            raise no_derivative(obs)
        q = np.zeros(np.shape(obs.data[0]))
        q.flat[entry] = 1
        return self._basic(obs, q)


def _coefficient(obs: Any) -> complex:
    scalar = _checks.finite_array(obs.scalar, "The coefficient of an observable")
    if scalar.size != 1:
        raise InvalidInputError(
            f"The coefficient of an observable must be one number, got {_checks.show(scalar)}. "
            "Return one measurement for each value."
        )
    return complex(scalar.item())
