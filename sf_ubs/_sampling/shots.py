"""Draw shots in batches whose random numbers depend on the seed alone, not on who computes them."""

import copy
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.detectors import PNR, THRESHOLD, Detector, Readout, Threshold, read
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.subsystems import detected, open_subsystems
from sf_ubs._numerics.running import blas as _blas
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import run_tasks
from sf_ubs._sampling.base import Drawn, Sampler
from sf_ubs._sampling.chain import ChainSampler
from sf_ubs._sampling.classical import ClassicalSampler
from sf_ubs._sampling.forward import ForwardSampler
from sf_ubs._sampling.heralded import HeraldedSampler
from sf_ubs._sampling.tabulated import TableSampler

_BATCH_SECONDS = 0.1
_LARGEST_BATCH = 2**17
# Above this, a second thread repays its start.
_SPLIT_SECONDS = 2e-3
# Of the samplers that follow each shot. Below this, a table also spares the compiler.
_SET_UP_SECONDS = 0.02


class Seeds:
    """A stream of independent seeds: from `seed`, or else from NumPy's global generator."""

    def __init__(self, seed: int | np.random.SeedSequence | None) -> None:
        self._root = np.random.SeedSequence(seed) if isinstance(seed, int) else seed

    def next(self) -> np.random.SeedSequence:
        if self._root is None:
            return np.random.SeedSequence(
                np.random.randint(2**32, size=4, dtype=np.uint32).tolist()
            )
        return self._root.spawn(1)[0]

    def branch(self) -> "Seeds":
        """Another stream. Without a seed, this takes nothing from the global generator."""
        return Seeds(None if self._root is None else self.next())

    def copy(self) -> "Seeds":
        return copy.deepcopy(self)


def candidates(
    subsystem: Experiment, detectors: Sequence[Detector], shots: int, resources: Resources
) -> list[Sampler]:
    """Cheapest first. The order depends on the circuit and the shots alone, so a seed holds."""
    small: list[Sampler] = [
        ClassicalSampler(subsystem),
        TableSampler(subsystem, shots),
        ChainSampler(subsystem, detectors, shots),
    ]
    large: list[Sampler] = [ForwardSampler(subsystem, detectors, resources)]
    if subsystem.heralds:
        large.append(HeraldedSampler(subsystem, detectors))
    return sorted(small + large, key=lambda s: s.seconds + (s in large) * _SET_UP_SECONDS / shots)


def _sampler(
    subsystem: Experiment, detectors: Sequence[Detector], shots: int, resources: Resources
) -> Sampler:
    # The chain sampler takes any circuit, so the search ends there at the latest.
    for sampler in candidates(subsystem, detectors, shots, resources):
        resources.require("One shot", sampler.seconds)
        if sampler.prepare(resources):
            break
    return sampler


def _batch(
    samplers: list[tuple[Array, Sampler]],
    readouts: Sequence[Readout],
    shots: int,
    seed: np.random.SeedSequence,
    resources: Resources,
) -> Drawn:
    generator, sizes = np.random.default_rng(seed), [len(each.modes) for each in readouts]
    counts, finished, reason = np.zeros((shots, sum(sizes)), np.int64), shots, None
    for positions, sampler in samplers:
        own, refusal = sampler.draw(shots, generator, resources.started(shots))
        counts[: len(own), positions] = own
        if len(own) < finished:
            finished, reason = len(own), refusal
    if sum(sizes) > len(sizes):
        counts = np.add.reduceat(counts, np.cumsum([0, *sizes[:-1]]), axis=1)
    # The detectors' own numbers do not depend on how many the light took.
    generator = np.random.default_rng(seed.generate_state(4))
    for column, readout in enumerate(readouts):
        counts[:, column] = read(readout.detector, counts[:, column], generator)
    return Drawn(counts[:finished], reason)


def photon_batches(
    experiment: Experiment,
    readouts: Sequence[Readout],
    shots: int,
    seed: np.random.SeedSequence,
    resources: Resources,
) -> Generator[Array, None, None]:
    """Yield the readings of photon detectors as they are finished."""
    if not shots:
        return
    # The limit on time is for each shot, and for the work that they share.
    shared, resources = resources.started(), replace(resources, clock=None)
    light, readouts = detected(experiment, readouts)
    ideal = [
        THRESHOLD if isinstance(each, Threshold) else PNR for each, rows in readouts for _ in rows
    ]
    # Equal squeezers have no unique factors, and the ones found depend on the order of rounding.
    with _blas.one_thread():
        samplers = [
            (positions, _sampler(subsystem, [ideal[k] for k in positions], shots, shared))
            for positions, subsystem in open_subsystems(light)
        ]
    seconds = sum(sampler.seconds for _, sampler in samplers) + 1e-9
    size = int(min(max(_BATCH_SECONDS / seconds, 1), _LARGEST_BATCH))
    count = max(-(-shots // size), min(shots, 2 if seconds * shots > _SPLIT_SECONDS else 1))
    sizes = [shots * (index + 1) // count - shots * index // count for index in range(count)]
    tasks = [(samplers, readouts, *task) for task in zip(sizes, seed.spawn(count))]
    each = 8 * max(sizes) * light.modes
    batches = run_tasks(
        _batch, tasks, resources, seconds * shots, unit="shot", sizes=sizes, result_bytes=each
    )
    with closing(batches):
        for counts, refusal in batches:
            yield counts
            if refusal is not None:
                raise refusal
