"""Make one experiment from another: leave rows out, or add optics at its end."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.experiment import Experiment, Herald
from sf_ubs._model.operations import Step
from sf_ubs._model.remembering import remembered
from sf_ubs._model.versions import derivation


@derivation
def on_rows(
    whole: Experiment, rows: Sequence[int] | Array, heralds: Sequence[Herald]
) -> Experiment:
    """Keep `rows`, of which the last get `heralds`, and trace the others out."""
    rows = np.asarray(rows, int)
    noise = whole.noise[:, rows]
    if noise.shape[2]:
        noise = noise[:, :, (noise != 0).any(axis=(0, 1))]
    transfer = whole.transfer[:, rows]
    return replace(whole, transfer=transfer, d=whole.d[rows], noise=noise, heralds=tuple(heralds))


@derivation
def with_inputs(whole: Experiment, inputs: Array) -> Experiment:
    """Keep only the inputs with these indices."""
    return replace(
        whole,
        transfer=whole.transfer[:, :, inputs],
        inputs=tuple(whole.inputs[index] for index in inputs.tolist()),
        squeezed_with=whole.squeezed_with[inputs],
        ports=whole.ports[inputs],
    )


def marginal(whole: Experiment, modes: Sequence[int]) -> Experiment:
    """Keep these open modes, in this order, and every herald."""
    modes = tuple(modes)
    return whole if modes == tuple(range(whole.modes)) else _marginal(whole, modes)


@remembered
def _marginal(whole: Experiment, modes: tuple[int, ...]) -> Experiment:
    return on_rows(whole, [*modes, *range(whole.modes, whole.rows)], whole.heralds)


def restricted(whole: Experiment, rows: Array) -> Experiment:
    """Keep the ascending `rows` with their heralds, and only the inputs that reach them."""
    if len(rows) < whole.rows:
        kept = set(rows.tolist())
        pairs = zip(whole.heralds, whole.herald_rows)
        whole = on_rows(whole, rows, [herald for herald, (group, _) in pairs if group[0] in kept])
    is_used = (whole.transfer != 0).any(axis=(0, 1))
    return whole if is_used.all() else with_inputs(whole, np.flatnonzero(is_used))


@derivation
def displaced(light: Experiment, amplitudes: Array) -> Experiment:
    """Add these amplitudes to the open modes."""
    shifts = light.precision.array(np.pad(amplitudes, (0, light.rows - light.modes)))
    return replace(light, d=light.d + shifts)


def attenuated(light: Experiment, transmissions: tuple[Any, ...]) -> Experiment:
    """Give the first rows these transmissions."""
    return light if set(transmissions) <= {1} else _attenuated(light, transmissions)


@remembered
def _attenuated(light: Experiment, transmissions: tuple[Any, ...]) -> Experiment:
    # Pickle finds a derivation by its name, so it cannot be wrapped under the same one.
    return _with_loss(light, transmissions)


@derivation
def _with_loss(light: Experiment, transmissions: tuple[Any, ...]) -> Experiment:
    precision = light.precision
    lossy = [row for row, share in enumerate(transmissions) if share != 1]
    shares = precision.array([*transmissions, *[1] * (light.rows - len(transmissions))])
    kept = precision.sqrt(shares)
    let_in = precision.zeros((2, light.rows, len(lossy)))
    let_in[0, lossy, np.arange(len(lossy))] = precision.sqrt(1 - shares[lossy])
    noise = np.concatenate((light.noise * kept[:, None], let_in), axis=2)
    return replace(light, transfer=light.transfer * kept[:, None], d=light.d * kept, noise=noise)


@derivation
def with_vacuum(light: Experiment, place: int, count: int) -> Experiment:
    """Insert this many open modes in vacuum before the row `place`."""
    zero = light.precision.zeros(1)
    places = [place] * count
    let_in = light.precision.zeros((2, light.rows + count, count))
    let_in[0, place + np.arange(count), np.arange(count)] += 1
    return replace(
        light,
        transfer=np.insert(light.transfer, places, zero, axis=1),
        d=np.insert(light.d, places, zero),
        noise=np.concatenate((np.insert(light.noise, places, zero, axis=1), let_in), axis=2),
    )


@derivation
def after(light: Experiment, steps: Sequence[Step]) -> Experiment:
    """Apply these lossless passive gates to the rows."""
    transfer, noise, d = light.transfer.copy(), light.noise.copy(), light.d.copy()
    for step in steps:
        rows = list(step.modes)
        U = step.gate(light.precision).U
        with_conjugate = np.array((U, light.precision.conjugate(U)))
        transfer[:, rows] = with_conjugate @ transfer[:, rows]
        noise[:, rows] = with_conjugate @ noise[:, rows]
        d[rows] = U @ d[rows]
    return replace(light, transfer=transfer, d=d, noise=noise)


@derivation
def joined(first: Experiment, second: Experiment) -> Experiment:
    """Put two independent experiments side by side, with the open modes of `first` in front."""
    is_open = np.concatenate([np.arange(part.rows) < part.modes for part in (first, second)])
    order = np.argsort(~is_open, kind="stable")

    def block_diagonal(upper: Array, lower: Array) -> Array:
        both = first.precision.zeros((2, len(order), upper.shape[2] + lower.shape[2]))
        both[:, : first.rows, : upper.shape[2]] = upper
        both[:, first.rows :, upper.shape[2] :] = lower
        return both[:, order]

    labels = second.squeezed_with + first.squeezed_with.max(initial=0) + 2
    return Experiment(
        block_diagonal(first.transfer, second.transfer),
        np.concatenate((first.d, second.d))[order],
        block_diagonal(first.noise, second.noise),
        (*first.inputs, *(state.copied() for state in second.inputs)),
        np.concatenate((first.squeezed_with, labels)),
        np.concatenate((first.ports, second.ports)),
        first.heralds + second.heralds,
        first.precision,
    )
