"""The final detectors of a program file, on the state that reaches them."""

from collections.abc import Generator
from dataclasses import dataclass

from sf_ubs._answers.likeliest import Likeliest, likeliest
from sf_ubs._checks import Array
from sf_ubs._model.detectors import Readout
from sf_ubs._sampling.shots import Seeds, shot_batches
from sf_ubs._strawberryfields.state import UBSState


@dataclass(frozen=True, kw_only=True)
class Detectors:
    """`modes` are the file's numbers. The readouts have the state's, which skip deleted modes."""

    state: UBSState
    modes: list[int]
    readouts: list[Readout]

    def likeliest(self, top: int, max_seconds: float | None) -> Likeliest:
        state = self.state
        return likeliest(state._experiment, self.readouts, top, max_seconds, state._limits)

    def sample_batches(self, shots: int, seed: int) -> Generator[Array, None, None]:
        """Rows as they are finished; without dark counts, those of `state.sample` for this seed."""
        state, stream = self.state, Seeds(seed).next()
        return shot_batches(state._experiment, self.readouts, shots, stream, state._limits)
