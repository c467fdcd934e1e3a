"""The paper's circuit (its Fig. 1) as a Strawberry Fields program, and its easier rivals."""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np
import strawberryfields as sf
from numpy.typing import ArrayLike
from strawberryfields import ops

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model import matrices
from sf_ubs._model.detectors.base import Detector
from sf_ubs._strawberryfields.extra_operations import InWavepacket, Measure, Mismatch
from sf_ubs._strawberryfields.state import UBSState
from sf_ubs.paper import _arguments

_MEASUREMENTS: dict[object, Any] = {"pnr": ops.MeasureFock, "threshold": ops.MeasureThreshold}
_MOST_SCHMIDT_MODES = 100
_ZEROED_BY_RIVAL = {
    "no squeezing": "squeezing_db",
    "no photons": "source_transmission",
    "distinguishable photons": "overlap",
}


def ubs_program(
    photons: ArrayLike,
    squeezing_db: ArrayLike,
    unitary: ArrayLike,
    *,
    layout: str = "saturated",
    transmission: ArrayLike = 1.0,
    source_transmission: ArrayLike = 1.0,
    pair_squeezing_db: ArrayLike | None = None,
    herald: str | Detector = "pnr",
    herald_transmission: ArrayLike = 1.0,
    overlap: ArrayLike = 1.0,
    purity: ArrayLike = 1.0,
) -> sf.Program:
    """Photons, then a squeezer on each mode, then an interferometer. No output is measured.

    A squeezer is `Sgate(r)` with r = dB · ln 10 / 20. Each squeezing, transmission, overlap
    and purity is one number, or one for each of the M modes.

    Args:
        photons: One photon number for each mode, or an integer N for one photon in each of the
            first N modes.
        squeezing_db: The squeezing in dB.
        unitary: The M × M interferometer.
        layout: "saturated" squeezes every mode, and "dilute" only the modes with photons.
        transmission: The power transmission after the interferometer.
        source_transmission: The power transmission between the sources and the squeezers.
        pair_squeezing_db: Replaces each Fock state by an `S2gate` of this strength, whose idler
            heralds the photons. The idlers are modes M, M + 1, ... in the order of their signals.
        herald: "pnr" selects `photons` on the idlers and "threshold" selects a click on each; both
            then delete the idlers, which leaves M modes. "random" leaves the idlers unmeasured, to
            be sampled with the outputs as in scattershot sampling. An object from
            `sf_ubs.detectors` selects the reading `photons`, and deletes the idlers.
        herald_transmission: The power transmission of each idler, listed by its signal's mode.
        overlap: The share of each source's light that matches the squeezers and the other sources,
            as `ops.Mismatch`. It applies to every Schmidt mode.
        purity: The spectral purity Σλ² of each pair source, for weak pumping. It has the fewest
            Schmidt modes that allow it, with the strengths r √λ: the largest is the reference
            wavepacket, and the others are equal. All sources have the same Schmidt modes.

    Returns:
        A program to which more can be appended. It has only stock operations unless it has an
        overlap, a purity or a detector object. Selected heralds are
        measurements, so they are the last columns of the engine's `samples`.

    Raises:
        InvalidInputError: `unitary` is not unitary, a value has the wrong length or range, or a
            herald is described without `pair_squeezing_db`.

    Examples:
        >>> state = sf.Engine("ubs").run(ubs_program(2, 3.0, balanced)).state
        >>> round(state.fock_prob([2, 0]), 6)
        0.351998
    """
    unitary = matrices.unitary(unitary)
    modes = len(unitary)
    photons = _arguments.input_photons(photons, modes)
    r = _arguments.squeezing_parameters(squeezing_db, modes)
    if _checks.one_of(layout, "layout", _arguments.LAYOUTS) == "dilute":
        r = np.where(photons > 0, r, 0)
    to_detector = _shares(transmission, modes, "transmission")
    to_squeezer = _shares(source_transmission, modes, "source_transmission")
    to_herald = _shares(herald_transmission, modes, "herald_transmission")
    overlaps = _shares(overlap, modes, "overlap")
    purities = _shares(purity, modes, "purity")
    if not isinstance(herald, Detector):
        _checks.one_of(herald, "herald", ("pnr", "threshold", "random"))
    sources = np.flatnonzero(photons).tolist()

    if pair_squeezing_db is None:
        if herald != "pnr" or (to_herald < 1).any() or (purities < 1).any():
            raise InvalidInputError(
                f"herald={herald!r}, herald_transmission={_checks.show(herald_transmission)} and "
                f"purity={_checks.show(purity)} describe pair sources. Give pair_squeezing_db "
                "too, or leave them out."
            )
        program = sf.Program(modes)
        for mode in sources:
            program.append(ops.Fock(int(photons[mode])), [mode])
    else:
        pair_r = _arguments.squeezing_parameters(pair_squeezing_db, modes, "pair_squeezing_db")
        program = _pair_sources(photons, pair_r, purities, overlaps, herald, to_herald)
    for mode in sources:
        if overlaps[mode] < 1:
            program.append(Mismatch(float(overlaps[mode])), [mode])
    for mode in range(modes):
        _append_loss(program, to_squeezer[mode], mode)
        if r[mode]:
            program.append(ops.Sgate(float(r[mode])), [mode])
    program.append(ops.Interferometer(unitary), list(range(modes)))
    for mode in range(modes):
        _append_loss(program, to_detector[mode], mode)
    return program


def rival_states(
    photons: ArrayLike, squeezing_db: ArrayLike, unitary: ArrayLike, **options: Any
) -> dict[str, UBSState]:
    """The `rivals` of `validate` for the apparatus that `ubs_program` makes of these arguments.

    Args:
        photons: As in `ubs_program`.
        squeezing_db: As in `ubs_program`.
        unitary: As in `ubs_program`, whose keywords may follow.

    Returns:
        The states "no squeezing" (the squeezers are off), "no photons" (the sources' light is
        blocked) and "distinguishable photons" (it matches neither the squeezers nor other sources).

    Raises:
        InvalidInputError: `ubs_program` refuses the arguments.

    Examples:
        >>> round(rival_states(2, 0.0, balanced)["distinguishable photons"].fock_prob([1, 1]), 9)
        0.5
    """
    options |= {"photons": photons, "squeezing_db": squeezing_db, "unitary": unitary}
    states = {}
    for name, option in _ZEROED_BY_RIVAL.items():
        changed: dict[str, Any] = options | {option: 0.0}
        states[name] = sf.Engine("ubs").run(ubs_program(**changed)).state
    return states


def _pair_sources(
    photons: Array,
    r: Array,
    purities: Array,
    overlaps: Array,
    herald: str | Detector,
    transmissions: Array,
) -> sf.Program:
    """Return a program that heralds `photons` from pair sources. Arrays are indexed by signal."""
    if herald in ("threshold", "random") and (photons > 1).any():
        raise InvalidInputError(
            f"herald={herald!r} selects no photon number, so photons must be 0 or 1 (a source) in "
            f"each mode, got {_checks.show(photons)}. Use herald='pnr' to select more."
        )
    signals = np.flatnonzero(photons).tolist()
    program = sf.Program(len(photons) + len(signals))
    weights = {signal: _schmidt_weights(purities[signal]) for signal in signals}
    # Mismatched light goes to a new wavepacket each time, beyond those of the Schmidt modes.
    unused = itertools.count(max(map(len, weights.values()), default=0))
    for idler, signal in enumerate(signals, len(photons)):
        for index, weight in enumerate(weights[signal]):
            source = ops.S2gate(float(r[signal]) * math.sqrt(weight))
            if index:
                # `Mismatch` acts only on the reference, so other Schmidt modes are mismatched here.
                amplitudes = np.zeros((next(unused) if overlaps[signal] < 1 else index) + 1)
                amplitudes[-1] = math.sqrt(1 - overlaps[signal])
                amplitudes[index] = math.sqrt(overlaps[signal])
                source = InWavepacket(source, amplitudes)
            program.append(source, [signal, idler])
        _append_loss(program, transmissions[signal], idler)
        if herald != "random":
            detector = _MEASUREMENTS.get(herald, partial(Measure, herald))
            program.append(detector(select=int(photons[signal])), [idler])
            with program.context:
                ops.Del | idler
    return program


def _schmidt_weights(purity: float) -> list[float]:
    """Return the fewest weights that sum to 1 and whose squares sum to `purity`."""
    if purity * _MOST_SCHMIDT_MODES < 1:
        raise InvalidInputError(
            f"purity must be at least {1 / _MOST_SCHMIDT_MODES:g}, got {purity:g}, since each of "
            "its 1/purity Schmidt modes is simulated. For distinguishable photons, use overlap=0."
        )
    others = math.ceil(1 / purity - 1e-15) - 1
    root = math.sqrt(max(others * ((others + 1) * purity - 1), 0))
    small = (1 - purity) / (others + root) if others else 0.0
    return [1 - others * small, *[small] * others]


def _append_loss(program: sf.Program, transmission: float, mode: int) -> None:
    if transmission < 1:
        program.append(ops.LossChannel(float(transmission)), [mode])


def _shares(value: ArrayLike, modes: int, name: str) -> Array:
    shares = _arguments.per_mode(value, modes, name)
    if ((shares < 0) | (shares > 1)).any():
        raise InvalidInputError(
            f"{name} must be a fraction, from 0 to 1, got {_checks.show(value)}."
        )
    return shares
