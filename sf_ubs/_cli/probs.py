"""`sf-ubs probs` prints the likeliest outcomes, or the probability of one."""

import argparse
import json
from typing import Any

import numpy as np

from sf_ubs import _checks
from sf_ubs._answers.likeliest import RAREST_LISTED, Likeliest
from sf_ubs._cli.detectors import Detectors
from sf_ubs._cli.output import plot_file
from sf_ubs._cli.program import load, simulate
from sf_ubs._distribution import Distribution
from sf_ubs._errors import InvalidInputError
from sf_ubs._state import from_logs

_READINGS = {
    "pnr": "photon numbers",
    "threshold": "clicks",
    "multiplexed": "numbers of clicks",
}


def run(arguments: argparse.Namespace) -> None:
    source = load(arguments)
    with plot_file(arguments.plot, source.files) as ax:
        detectors = simulate(source, arguments)
        facts: dict[str, Any] = {
            "modes": detectors.modes,
            "detectors": [readout.detector._name for readout in detectors.photon_readouts],
            "herald_prob": from_logs(detectors.state.log_herald_probability()).item(),
        }
        if arguments.pattern is None:
            likeliest = detectors.likeliest(arguments.top, arguments.max_seconds)
            listed = likeliest.patterns, likeliest.probabilities, likeliest.left_out
            distribution = Distribution(*listed)
            text = _table(facts, detectors.labels(), likeliest, arguments.top)
            facts |= {
                "patterns": distribution.patterns.tolist(),
                "probabilities": distribution.probabilities.tolist(),
                "left_out": distribution.left_out,
                "unlisted_at_most": likeliest.unlisted_at_most,
                "certain": likeliest.certain,
            }
        else:
            value = _probability(detectors, arguments.pattern)
            distribution = Distribution(np.array([arguments.pattern]), np.array([value]), 1 - value)
            text = f"{value:.12g}"
            facts |= {"pattern": arguments.pattern, "probability": value}
        print(json.dumps(facts) if arguments.json else text, flush=True)
        if ax is not None:
            from sf_ubs import plot

            plot.distribution(distribution, top=arguments.top, ax=ax)


def _probability(detectors: Detectors, pattern: list[int]) -> float:
    if len(pattern) != len(detectors.modes):
        raise InvalidInputError(
            f"--pattern needs {len(detectors.modes)} counts, one for each of the reported modes "
            f"{_checks.show(detectors.modes)}, got {len(pattern)}."
        )
    counts = _checks.pattern_of(pattern, len(pattern), "--pattern")
    readouts = detectors.photon_readouts
    for detector in {readout.detector for readout in readouts}:
        readings = counts[[readout.detector == detector for readout in readouts]]
        detector._checked_readings(readings, len(readings), "--pattern on those detectors")
    return from_logs(detectors.state.log_probabilities(readouts, counts[None])).item()


def _table(facts: dict[str, Any], labels: list[str], likeliest: Likeliest, top: int) -> str:
    """Return the table of the likeliest outcomes, with a last line on how certain it is."""
    herald = f"herald probability: {facts['herald_prob']:.10g}"
    if not facts["modes"]:
        return f"{herald}\nNo mode is left to report."
    lines = []
    for detector in dict.fromkeys([*_READINGS, *facts["detectors"]]):
        modes = [label for label, name in zip(labels, facts["detectors"]) if name == detector]
        if modes:
            lines.append(f"{_READINGS.get(detector, 'readings')} in modes {', '.join(modes)}")
    if facts["herald_prob"] != 1:
        lines.append(herald)
    rows = [("outcome", "probability")]
    for pattern, value in zip(likeliest.patterns, likeliest.probabilities):
        rows.append((",".join(map(str, pattern)), f"{value:#.10g}"))
    # What is left out is 1 minus a sum, so its digits end where the sum's do.
    rows.append(("left out", f"{likeliest.left_out:.10f}"))
    width = max(len(label) for label, _ in rows)
    lines += [f"{label:<{width}}  {value}" for label, value in rows]
    if not likeliest.certain:
        verdict = (
            "These may not be the likeliest: the search could only show that no other outcome "
            f"passes {likeliest.unlisted_at_most * 1.005:.3g}."
        )
    elif len(likeliest.patterns) < top:
        verdict = f"No other outcome passes {RAREST_LISTED:g}."
    else:
        verdict = "No other outcome is likelier than these."
    return "\n".join([*lines, verdict])
