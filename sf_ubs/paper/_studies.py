"""What the paper's numerical studies share: their grid, their random draws and their progress."""

from typing import Any

import numpy as np
import strawberryfields as sf
from numpy.typing import ArrayLike
from scipy.stats import unitary_group

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import progress_bar
from sf_ubs._strawberryfields.state import UBSState
from sf_ubs.paper import _arguments
from sf_ubs.paper._circuit import ubs_program

SQUEEZING_LABEL = "Squeezing (dB)"


def squeezing_axis(squeezing_db: ArrayLike | None, default: Array | None = None) -> Array:
    """The squeezings asked for, or else `default`, or else the paper's 12 from 0 to 8 dB."""
    if squeezing_db is not None:
        return _arguments.number_list(squeezing_db, "squeezing_db")
    return np.linspace(0, 8, 12) if default is None else default


def half_filling(modes: int) -> int:
    """The paper's N = ⌈M/2⌉."""
    return (modes + 1) // 2


def generator_for(seed: int | None, *sizes: int) -> np.random.Generator:
    """A stream for these sizes alone, so that one curve does not depend on the others asked for."""
    return np.random.default_rng(np.random.SeedSequence(_checks.seed_of(seed), spawn_key=sizes))


def random_trial(modes: int, photons: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """A Haar-random unitary, and a uniformly random pattern with at most one photon in a mode."""
    unitary = unitary_group.rvs(modes, random_state=generator)
    return unitary, generator.permutation(np.arange(modes) < photons).astype(np.int64)


def ubs_state(photons: ArrayLike, squeezing_db: float, unitary: Array, layout: str) -> UBSState:
    program = ubs_program(photons, squeezing_db, unitary, layout=layout)
    return sf.Engine("ubs", backend_options={"progress": False}).run(program).state


def study_progress(name: str, points: int, progress: bool) -> Any:
    """A named bar over the points of a figure."""
    bar = progress_bar(points, "point", Resources().with_options(progress=progress))
    bar.set_description(name, refresh=False)
    return bar
