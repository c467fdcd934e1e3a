"""Give the lost light modes of its own, and factor the pure state as D · L · squeezers · core."""

from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.algebra.decompositions import takagi
from sf_ubs._questions.bargmann import form_of
from sf_ubs._sampling.heterodyne.core import Core


class Dilation(NamedTuple):
    """The displacement d, interferometer L, squeezers' tanh r and core. Open modes come first."""

    d: Array
    L: Array
    tanh: Array
    core: Core


def with_lost_rows(columns: Array) -> Array:
    """Extend the `columns` of a contraction by rows that make them orthonormal."""
    values, vectors = np.linalg.eigh(np.eye(columns.shape[1]) - columns.conj().T @ columns)
    amplitudes = np.sqrt(np.where(values > 1e-13, values, 0))
    # Unlike the eigenvectors of equal losses, the square root does not depend on rounding.
    root = (vectors * amplitudes) @ vectors.conj().T
    return np.vstack((columns, root)) if amplitudes.any() else columns


def dilation(experiment: Experiment) -> Dilation:
    """Factor the state. The core's variables are the heralds, and then the occupied inputs."""
    return _of_the_papers_layout(experiment) or _of_any_form(experiment)


def _of_the_papers_layout(experiment: Experiment) -> Dilation | None:
    """Read the factors off V = t U if each input has its own squeezer, or else return None."""
    if experiment.heralds or experiment.noise[1].any():
        return None
    active = (experiment.photons > 0) | experiment.transfer[1].any(axis=0)
    U, V = experiment.U[:, active], experiment.V[:, active]
    t = (U.conj() * V).sum(axis=0) / np.maximum((np.abs(U) ** 2).sum(axis=0), 1e-300)
    # A quadrature seen through a shear passes for a huge squeezing, which would be slow to draw.
    if (np.abs(t) > 0.99).any() or (np.abs(V - t * U) > 1e-13 * np.abs(V).max(axis=0)).any():
        return None
    # The core's phases make t real; a Fock state does not notice them.
    columns = with_lost_rows(U * np.sqrt(1 - np.abs(t) ** 2) * np.exp(0.5j * np.angle(t)))
    size, count = columns.shape
    L = np.hstack((columns, np.linalg.qr(columns, mode="complete")[0][:, count:]))
    E = np.eye(size, count, dtype=complex)[:, experiment.photons[active] > 0]
    loops = np.zeros(E.shape[1], complex)
    core = Core(np.diag(loops), loops, E, heralded=False)
    d = np.pad(experiment.d, (0, size - experiment.rows))
    return Dilation(d, L, np.pad(np.abs(t), (0, size - count)), core)


def _of_any_form(experiment: Experiment) -> Dilation:
    """Purify the form with its unseen light Z, and find the squeezers by Takagi's factorisation."""
    A, b, Z, _ = form_of(experiment)
    modes = experiment.modes
    among_lost = np.zeros((Z.shape[1], Z.shape[1]))
    tanh, L = takagi(np.block([[A[:modes, :modes], Z[:modes]], [Z[:modes].T, among_lost]]))
    turned = L[:modes].conj().T @ b[:modes]
    coupling = np.vstack((A[:modes, modes:], Z[modes:].T))
    d = L @ ((turned + tanh * turned.conj()) / (1 - tanh**2))
    E = L.conj().T @ coupling / np.sqrt(1 - tanh**2)[:, None]
    S = A[modes:, modes:] + (E.T * tanh) @ E
    loops = b[modes:] + d.conj() @ coupling
    return Dilation(d, L, tanh, Core(S, loops, E, heralded=bool(experiment.heralds)))
