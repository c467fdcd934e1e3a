"""Draw shots in batches whose random numbers depend on the seed alone, not on who computes them."""

import copy
import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.detectors.base import read
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.readouts import PNR, THRESHOLD, Readout, on_each
from sf_ubs._model.record import Record
from sf_ubs._model.subsystems import detected, open_subsystems
from sf_ubs._numerics.running import blas
from sf_ubs._numerics.running.choice import SET_UP_SECONDS, Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import run_tasks
from sf_ubs._sampling.base import Drawn, Sampler
from sf_ubs._sampling.chain import ChainSampler
from sf_ubs._sampling.classical import ClassicalSampler
from sf_ubs._sampling.forward import ForwardSampler
from sf_ubs._sampling.heralded import HeraldedSampler
from sf_ubs._sampling.reading_table import ReadingTable
from sf_ubs._sampling.tabulated import TableSampler
from sf_ubs._sampling.trajectories import Trajectories

SAMPLERS: Sequence[type[Sampler]] = (
    ClassicalSampler,
    TableSampler,
    ChainSampler,
    ForwardSampler,
    HeraldedSampler,
)
_BATCH_SECONDS = 0.1
_LARGEST_BATCH = 2**17
# Above this time for all shots, a second thread repays its start.
_SPLIT_SECONDS = 2e-3
# A few shots that take no longer than this are drawn without pricing other samplers.
_FEW_SHOTS, _PRICING_SECONDS = 10, 8e-3
_UNLIMITED = Resources(math.inf, math.inf)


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

    def normals(self, count: int) -> Array:
        """Draw a few standard normal numbers."""
        source: Any = np.random if self._root is None else np.random.default_rng(self.next())
        return source.standard_normal(count)

    def branch(self) -> "Seeds":
        """Start another stream. Without a seed, this takes nothing from the global generator."""
        return Seeds(None if self._root is None else self.next())

    def copy(self) -> "Seeds":
        return self if self._root is None else copy.deepcopy(self)


class _Prepared(NamedTuple):
    """Samplers that are ready, each with the rows that it counts, and their seconds for a shot."""

    samplers: list[tuple[Array, Any]]
    readouts: Sequence[Readout]
    seconds: float


def _sampler_plan(sampler: Sampler, resources: Resources) -> Plan[tuple[Sampler, float]]:
    """Return the plan that prepares a sampler, and gives it with its seconds for one shot."""
    seconds = sampler.cost(resources)
    return Plan(
        seconds,
        lambda: (sampler, seconds) if sampler.prepare(resources) else None,
        set_up_seconds=sampler.set_up_seconds / sampler.shots,
        job="One shot",
    )


def _plans(
    experiment: Experiment, readouts: Sequence[Readout], shots: int, resources: Resources
) -> Iterator[Plan[_Prepared]]:
    """Offer trajectories, a table of all readings, and the cheapest sampler of each subsystem."""
    record = experiment.origin
    if isinstance(record, Record) and record.events is not None and not experiment.heralds:
        names = [record.rows[row] for _, rows in readouts for row in rows]
        efficiencies = [detector.efficiency for detector, rows in readouts for _ in rows]
        followed = Trajectories(record.events, names, efficiencies)
        seconds = followed.seconds + followed.set_up_seconds / shots
        if seconds < math.inf:
            prepared = _Prepared([(np.arange(len(names)), followed)], readouts, seconds)
            set_up = 0 if shots <= _FEW_SHOTS else SET_UP_SECONDS / shots
            yield Plan(seconds, lambda: prepared, set_up_seconds=set_up)

    table = ReadingTable(experiment, readouts)
    if readouts and (table_seconds := table.cost(shots)) < math.inf:
        # Ideal counters pass the table's readings on as they are.
        counters = on_each(PNR, range(len(readouts)))
        tabulated = _Prepared([(np.arange(len(readouts)), table)], counters, 2e-7)
        set_up = SET_UP_SECONDS / shots
        yield Plan(
            table_seconds, lambda: tabulated if table.prepare(resources) else None, 0, set_up
        )

    seen, moved = detected(experiment, readouts)
    detectors = np.array([detector._name for detector, rows in moved for _ in rows], str)
    clicks = detectors == THRESHOLD._name
    offers = [
        (rows, [_sampler_plan(kind(part, clicks[rows], shots), resources) for kind in SAMPLERS])
        for rows, part in open_subsystems(seen)
    ]

    def by_subsystems() -> _Prepared:
        chosen = [(rows, *by_cheapest(plans, resources, 0)) for rows, plans in offers]
        return _Prepared([part[:2] for part in chosen], moved, sum(part[2] for part in chosen))

    cheapest = (min(plan.seconds + plan.set_up_seconds for plan in plans) for _, plans in offers)
    yield Plan(sum(cheapest), by_subsystems)


def _batch(
    samplers: list[tuple[Array, Any]],
    readouts: Sequence[Readout],
    shots: int,
    seed: np.random.SeedSequence,
    resources: Resources,
) -> Drawn:
    """Draw one batch of readings. Each sampler comes with the rows that it counts."""
    generator = np.random.default_rng(seed)
    sizes = [len(readout.modes) for readout in readouts]
    counts = np.zeros((shots, sum(sizes)), np.int64)
    finished, reason = shots, None
    for rows, sampler in samplers:
        drawn, refusal = sampler.draw(shots, generator, resources.started(shots))
        counts[: len(drawn), rows] = drawn
        if len(drawn) < finished:
            finished, reason = len(drawn), refusal
    if sum(sizes) > len(sizes):
        counts = np.add.reduceat(counts, np.cumsum([0, *sizes[:-1]]), axis=1)
    # The detectors' random numbers must not depend on how many the samplers used.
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
    # The limit on time holds for each shot, and for the work that they share.
    shared = resources.started()
    resources = replace(resources, clock=None)
    # Equal squeezers have no unique factors, and the ones found depend on the order of rounding.
    with blas.one_thread():
        plans = _plans(experiment, readouts, shots, shared)
        negligible = _PRICING_SECONDS / shots if shots <= _FEW_SHOTS else 0
        # The limits must not decide between these, so that a seed fixes the shots.
        samplers, readouts, seconds = by_cheapest(plans, _UNLIMITED, negligible)
    seconds += 1e-9
    size = int(min(max(_BATCH_SECONDS / seconds, 1), _LARGEST_BATCH))
    count = max(-(-shots // size), min(shots, 2 if seconds * shots > _SPLIT_SECONDS else 1))
    sizes = [shots * (index + 1) // count - shots * index // count for index in range(count)]
    tasks = [(samplers, readouts, *task) for task in zip(sizes, seed.spawn(count))]
    memory = 8 * max(sizes) * sum(len(readout.modes) for readout in readouts)
    batches = run_tasks(
        _batch, tasks, resources, seconds * shots, unit="shot", sizes=sizes, result_bytes=memory
    )
    with closing(batches):
        for counts, refusal in batches:
            yield counts
            if refusal is not None:
                raise refusal
