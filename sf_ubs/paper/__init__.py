"""The formulas, circuits and figures of *Unified boson sampling*, arXiv:2509.02058.

M is the number of modes. A calculation that would pass the state's `max_seconds` or `max_memory`,
or without a state their defaults, raises `ResourceLimitError`.

Examples:
    The examples of all the members use these names:

    >>> import numpy as np
    >>> import strawberryfields as sf
    >>> from sf_ubs.paper import *
    >>> balanced = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    >>> two_photons = sf.Engine("ubs").run(ubs_program(2, 3.0, np.eye(2))).state
    >>> program = sf.Program(1)
    >>> _ = program.append(sf.ops.Sgate(0.5), [0])
    >>> squeezed = sf.Engine("ubs").run(program).state
"""

from sf_ubs.paper._circuit import rival_states, ubs_program
from sf_ubs.paper._drawing import FigureData
from sf_ubs.paper._expansions import (
    expansion_probability,
    faa_di_bruno_probability,
    hafnian_identity,
)
from sf_ubs.paper._figures import (
    all_figures,
    distance_figure,
    photon_timing_figure,
    squeezing_timing_figure,
    witness_figure,
)
from sf_ubs.paper._forms import (
    BlochMessiah,
    NormalForm,
    bloch_messiah,
    generating_matrices,
    normal_form,
)
from sf_ubs.paper._limits import gaussian_probability, scattershot_probability
from sf_ubs.paper._moments import moment, moment_negativity, shchukin_vogel_matrix

__all__ = [
    "BlochMessiah",
    "FigureData",
    "NormalForm",
    "all_figures",
    "bloch_messiah",
    "distance_figure",
    "expansion_probability",
    "faa_di_bruno_probability",
    "gaussian_probability",
    "generating_matrices",
    "hafnian_identity",
    "moment",
    "moment_negativity",
    "normal_form",
    "photon_timing_figure",
    "rival_states",
    "scattershot_probability",
    "shchukin_vogel_matrix",
    "squeezing_timing_figure",
    "ubs_program",
    "witness_figure",
]
