"""Plot time against the photon number, to docs/figures/scaling.png."""

from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from timing import timed
from workloads import pattern, program, run

_CURVES = {
    "probability, lossy (N photons out)": (range(2, 12), {"lossy": True}, 0),
    "probability, lossless (N + 2 out)": (range(2, 29, 2), {}, 2),
    "probability, lossless (N out)": (range(2, 31, 2), {}, 0),
    "one shot, lossy": (range(2, 13), {"lossy": True}, None),
    "one shot, no squeezing": (range(2, 27, 2), {"r": 0}, None),
}
_SHOTS = 40


def job_seconds(photons, options, extra):
    state = run(program(2 * photons, photons, **options))
    if extra is None:
        return timed(partial(state.sample, _SHOTS, seed=0), 0.3)[1] / _SHOTS
    return timed(partial(state.fock_prob, pattern(2 * photons, photons + extra)), 0.3)[1]


def main(only):
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for (label, (numbers, *job)), marker in zip(_CURVES.items(), "os^Dv"):
        axes.semilogy(
            numbers,
            [job_seconds(n, *job) for n in numbers],
            marker=marker,
            markersize=4,
            label=label,
        )
    axes.set(xlabel="input photons N, in 2N modes", ylabel="time (s)")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", loc="lower right")
    path = Path(__file__).parents[2] / "docs" / "figures" / "scaling.png"
    figure.savefig(path, dpi=110)
    print(f"\nWrote {path.name}")
