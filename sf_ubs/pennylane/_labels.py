"""Text for drawings, and the patterns that it shows."""

import pennylane as qml
from pennylane.typing import TensorLike


def as_pattern(pattern: TensorLike) -> TensorLike:
    """A lone number stands for a pattern on one wire."""
    return pattern if qml.math.ndim(pattern) else qml.math.reshape(pattern, (1,))


def pattern_text(pattern: TensorLike) -> str:
    """Photon numbers with commas between them, or "n" for a batch or a traced value."""
    if qml.math.is_abstract(pattern) or qml.math.ndim(pattern) > 1:
        return "n"
    counts = qml.math.ravel(qml.math.unwrap([pattern])[0])
    return ",".join(f"{count:g}" for count in counts)
