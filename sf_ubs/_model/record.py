"""A circuit has one record of events, from which it is refolded, condensed and differentiated."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

from sf_ubs._checks import Array
from sf_ubs._model import versions
from sf_ubs._model.detectors.base import AnyDetector
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.base import Functional
from sf_ubs._model.gaussian_map import GaussianMap
from sf_ubs._model.operations import OPERATIONS, Step
from sf_ubs._model.wavepackets import fold_step
from sf_ubs._numerics.precision.arithmetic import EXACT, Precision
from sf_ubs._numerics.precision.error_control import Version
from sf_ubs._numerics.running.resources import Resources

# A longer circuit forgets its events, so that memory does not grow with the gates.
MOST_REMEMBERED = 4096

# This maps the names of the modes that one detector has seen to the effect of its reading.
Heralds: TypeAlias = dict[tuple[Hashable, ...], Functional]


class Detection(NamedTuple):
    """The event that requires a reading for each of `modes`, or one reading for all together."""

    modes: tuple[Any, ...]
    readings: Sequence[Any]
    detector: AnyDetector
    hbar: float = 2.0


class Renaming(NamedTuple):
    """The event that gives a mode a new name, or traces it out if the new name is None."""

    name: Hashable
    new_name: Hashable

    @property
    def modes(self) -> tuple[Hashable, ...]:
        return (self.name,) if self.new_name is None else (self.name, self.new_name)


class Collapse(NamedTuple):
    """The event that conditions all other light on the x of a mode whose own light is Gaussian."""

    name: Hashable
    x: float
    spare: int | None

    @property
    def modes(self) -> tuple[Hashable, ...]:
        return (self.name,)


Event: TypeAlias = Step | Detection | Renaming | Collapse


def fold(event: Event, gaussian_map: GaussianMap, heralds: Heralds) -> None:
    """Apply one event to a map and its heralds."""
    if isinstance(event, Step):
        fold_step(gaussian_map, event)
    elif isinstance(event, Detection):
        size = len(event.modes) // len(event.readings)
        for index, reading in enumerate(event.readings):
            names = event.modes[index * size : (index + 1) * size]
            optics, heralds[names] = event.detector._herald(reading, event.hbar)
            for name in names:
                if not event.detector._counts_photons:
                    gaussian_map.discard_others(name)
                for operation, value in optics.items():
                    fold_step(gaussian_map, Step(OPERATIONS[operation], (value,), (name,)))
    elif isinstance(event, Collapse):
        gaussian_map.collapse(*event)
    elif event.new_name is None:
        gaussian_map.discard(event.name)
        for names in [names for names in heralds if event.name in names]:
            del heralds[names]
    else:
        gaussian_map.rename(*event)


class Record(NamedTuple):
    """The origin of an experiment that a circuit gave.

    Attributes:
        modes: The number of modes with which the circuit began.
        is_trainable: Whether its map kept what derivatives need.
        events: Everything that happened to them, or None if the circuit was too long to keep it.
        outputs: The names of the modes that were asked for.
        rows: The name of each row of the experiment.
        serials: The serial number of each input of the experiment.
        disturbed: The version that was disturbed at every gate as the circuit grew.
    """

    modes: int
    is_trainable: bool
    events: tuple[Event, ...] | None
    outputs: tuple[Any, ...]
    rows: list[Any]
    serials: Array
    disturbed: Experiment

    def remade(self, rounded: Experiment, version: Version, resources: Resources) -> Experiment:
        if version is Version.DISTURBED:
            return self.disturbed
        if self.events is None:
            warnings.warn(
                f"A circuit of over {MOST_REMEMBERED} operations is kept in double precision only, "
                "and this result is so dark that it may have fewer than nine right digits. Merge "
                "its gates into matrices to have them all.",
                stacklevel=2,
            )
            return versions.converted(rounded, EXACT)
        self.require_foldable(EXACT, resources)
        gaussian_map = GaussianMap(self.modes, EXACT, self.is_trainable)
        for event in self.events:
            resources.stop_if_due()
            fold(event, gaussian_map, {})
        (refolded,) = gaussian_map.versions(self.rows, rounded.heralds, self.serials)
        return replace(refolded, inputs=rounded.inputs)

    def require_foldable(self, precision: Precision, resources: Resources) -> None:
        """Refuse to fold the events again in a high precision, if that is too costly."""
        width = 8 * (len(self.rows) + len(self.serials)) + 40
        sizes = [len(event.modes) for event in self.events or () if isinstance(event, Step)]
        resources.require(
            "Folding this delicate circuit in high precision",
            sum(size**2 * (width + 10 * size) for size in sizes) * precision.operation_seconds,
            len(self.rows) * width * precision.number_bytes,
        )
