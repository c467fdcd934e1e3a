"""Heralds post-select a circuit on the readings of detectors."""

import math
from typing import Any

from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from sf_ubs._model.detectors.base import AnyDetector
from sf_ubs._model.readouts import any_detector_of
from sf_ubs.pennylane._base import WithDetectors, as_pattern
from sf_ubs.pennylane._operations import Displacement, Optical, Rotation, WithArrays


class Herald(WithArrays, caption="Herald({0})"):
    """Keep only the runs in which detectors give `pattern`, and leave vacuum in their wires.

    Every measurement is then conditional on that outcome, and every shot is a kept run.

    Args:
        pattern: The outcome for each wire.
        wires: The wires that are detected.
        detector: "pnr" counts photons. "threshold" gives 1 for any light and 0 for none. It may
            also be "homodyne", "heterodyne", or an object from `sf_ubs.detectors`.

    Examples:
        >>> mean(NumberOperator(0), TwoModeSqueezing(0.5, 0.0, [0, 1]), Herald([2], wires=1))
        2.0
    """

    ndim_params = (1,)

    def __init__(
        self,
        pattern: TensorLike,
        wires: WiresLike,
        *,
        detector: str | AnyDetector = "pnr",
        **options: Any,
    ) -> None:
        any_detector_of(detector)
        self.hyperparameters["detector"] = detector
        if detector == "threshold":
            self._caption = "ClickHerald({0})"
        super().__init__(as_pattern(pattern), wires=wires, **options)


class DetectorHerald(WithDetectors, Optical, caption="Herald({0})"):
    """A `Herald` by detectors whose efficiency and dark counts can be trained.

    Args:
        readings: The outcome for each wire.
        efficiency: The chance that a photon is registered.
        dark_counts: The mean number of false photons in a shot.
        wires: The wires that are detected.
        detector: As in `Herald`, but without an efficiency or dark counts of its own.
        together: One detector sees all the wires, and gives one reading.

    Examples:
        >>> source = TwoModeSqueezing(0.5, 0.0, [0, 1])
        >>> mean(NumberOperator(0), source, DetectorHerald([1], 0.5, 0.01, wires=1))
        1.1527
    """

    ndim_params = (1, 0, 0)


class HomodyneHerald(Optical, symbol="Homodyne"):
    """Keep only the runs in which x cos φ + p sin φ has this value, and leave vacuum in the wire.

    Args:
        phi: The angle φ.
        x: The value, at the device's ħ.
        wires: One wire.

    Examples:
        >>> mean(QuadX(0), TwoModeSqueezing(0.5, 0.0, [0, 1]), HomodyneHerald(0.0, 1.0, wires=1))
        0.7616
    """

    def __init__(self, phi: TensorLike, x: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(phi, x, wires=wires, **options)


def as_herald_at_origin(herald: HomodyneHerald, hbar: float) -> list[Optical]:
    """Return a herald at x = 0, after gates that carry φ and x so that both can be trained."""
    phi, x = herald.data
    wires = herald.wires
    shift = Displacement(-x / math.sqrt(2 * hbar), 0.0, wires)
    return [Rotation(-phi, wires), shift, Herald([0], wires, detector="homodyne")]
