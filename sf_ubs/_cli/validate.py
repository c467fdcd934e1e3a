"""`sf-ubs validate` tests a file of samples against a program."""

import argparse

from sf_ubs._checks import show
from sf_ubs._cli.arguments import with_flag_names
from sf_ubs._cli.output import figure_file
from sf_ubs._cli.program import load_all, simulate
from sf_ubs._files.messages import Place
from sf_ubs._model.readouts import highest_readings
from sf_ubs._validation.validate import validated

_REJECTED = 3


def run(arguments: argparse.Namespace) -> int:
    paths = list(dict.fromkeys(arguments.against))
    source, *others = load_all([arguments.file, *paths], arguments.param)
    used = [arguments.samples, *(path for program in (source, *others) for path in program.files)]
    with figure_file(arguments.plot, used) as figure:
        model = simulate(source, arguments)
        rivals = {}
        highest = highest_readings(model.photon_readouts)
        for path, other in zip(paths, others):
            rival = simulate(other, arguments)
            if rival.groups != model.groups:
                raise Place(path).error(
                    f"it reports the modes {show(rival.modes)}, and {arguments.file} reports "
                    f"{show(model.modes)}. Measure the same modes in both."
                )
            if (highest != highest_readings(rival.photon_readouts)).any():
                raise Place(path).error(
                    f"its detectors give other readings than those of {arguments.file}. Use the "
                    "same measurements in both, or name them with --detector."
                )
            rivals[str(path)] = rival.state, rival.photon_readouts
        report = validated(
            (model.state, model.photon_readouts),
            rivals,
            arguments.samples,
            arguments.level,
            arguments.max_seconds,
        )
        print(report.to_json() if arguments.json else with_flag_names(str(report)), flush=True)
        if figure is not None:
            report.plot(figure)
    return 0 if report.consistent else _REJECTED
