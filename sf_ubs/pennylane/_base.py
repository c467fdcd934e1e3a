"""Operations and observables share these base classes, which count parameters and draw labels."""

import inspect
from typing import Any

import pennylane as qml
from pennylane.operation import Operation, Operator
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from sf_ubs._errors import InvalidInputError
from sf_ubs._model.detectors.base import Detector
from sf_ubs.pennylane._readouts import detector_options
from sf_ubs.pennylane._unpacked import is_traced


class OpticalOperator(Operator):
    """An operator whose parameters are the arguments before `wires` in its `__init__`.

    Two class keywords set its label in drawings. A `symbol` replaces the name, before the values
    of the parameters. A `caption` is the whole label, where {0} stands for the pattern.
    """

    num_wires: int | None = 1
    _symbol: str | None = None
    _caption: str | None = None

    def __init_subclass__(cls, symbol: str = "", caption: str = "", **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._symbol, cls._caption = symbol or cls._symbol, caption or cls._caption
        arguments = inspect.getfullargspec(cls.__init__).args[1:]
        if "wires" in arguments and not isinstance(cls.num_params, int):
            cls.num_params = arguments.index("wires")
            # An operation on a fixed number of wires has single numbers for parameters.
            if cls.num_wires and issubclass(cls, Operation):
                cls.ndim_params = (0,) * cls.num_params

    def __init__(self, *parameters: TensorLike, wires: WiresLike, **options: Any) -> None:
        # PennyLane turns a list into a NumPy array, which no interface can trace.
        pending = [value for value in parameters if isinstance(value, list | tuple)]
        while pending:
            value = pending.pop()
            if isinstance(value, list | tuple):
                pending += value
            elif is_traced(value):
                raise InvalidInputError(
                    f"{type(self).__name__} got a list of trainable values. Make it one array, "
                    "with pennylane.numpy.array, jax.numpy.array or torch.stack."
                )
        # `InWavepacket` passes this option. The others are PennyLane's, such as `id`.
        if "wavepacket" in options and isinstance(self, Operation):
            self.hyperparameters["wavepacket"] = options.pop("wavepacket")
        super().__init__(*parameters, wires=wires, **options)

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: Any = None
    ) -> str:
        if self._caption is None:
            return super().label(decimals, base_label or self._symbol, cache)
        return base_label or self._caption.format(*map(_pattern_text, self.data[:1]))


class WithDetectors(OpticalOperator):
    """A herald or projector whose detectors have a trainable efficiency and dark counts."""

    num_wires: int | None = None
    grad_method: str | None = "F"

    def __init__(
        self,
        readings: TensorLike,
        efficiency: TensorLike,
        dark_counts: TensorLike,
        wires: WiresLike,
        *,
        detector: str | Detector = "pnr",
        together: bool = False,
        **options: Any,
    ) -> None:
        self.hyperparameters.update(detector_options(detector, together))
        super().__init__(as_pattern(readings), efficiency, dark_counts, wires=wires, **options)


def as_pattern(pattern: TensorLike) -> TensorLike:
    """Return `pattern` with an axis for its wires, which a lone number lacks."""
    return pattern if qml.math.ndim(pattern) else qml.math.reshape(pattern, (1,))


def _pattern_text(pattern: TensorLike) -> str:
    """Return the readings with commas between them, or "n" for a batch or a traced value."""
    if qml.math.is_abstract(pattern) or qml.math.ndim(pattern) > 1:
        return "n"
    counts = qml.math.ravel(qml.math.unwrap([pattern])[0])
    return ",".join(f"{count:g}" for count in counts)
