"""`sf-ubs compare` prints the table that compares our results with the Fock backend's."""

import argparse
import contextlib
import json

from sf_ubs._cli.arguments import with_flag_names
from sf_ubs._cli.output import plot_file
from sf_ubs._cli.program import load, simulate
from sf_ubs._errors import InvalidInputError
from sf_ubs._files.messages import note
from sf_ubs._strawberryfields.compare import compare

_JSON_FIELDS = ("cutoff_dim", "max_error", "fock_trace", "ubs_time", "fock_time", "skipped")


class _NothingToPlot(Exception):
    """This exception leaves `plot_file` without writing an image."""


def run(arguments: argparse.Namespace) -> None:
    source = load(arguments)
    cutoff = arguments.cutoff or source.whole_option("cutoff_dim")
    if cutoff is None:
        raise InvalidInputError("the file names no cutoff_dim for the Fock backend. Add --cutoff N")
    with contextlib.suppress(_NothingToPlot), plot_file(arguments.plot, source.files) as ax:
        # This finds the program's faults with their lines, which `compare` does not know.
        simulate(source, arguments)
        result = compare(source.program, cutoff, max_memory=arguments.max_memory, show=False)
        facts = {name: getattr(result, name) for name in _JSON_FIELDS}
        print(json.dumps(facts) if arguments.json else with_flag_names(str(result)), flush=True)
        if ax is not None:
            if result.skipped:
                note(f"there is nothing to plot, so {arguments.plot} is not written.")
                raise _NothingToPlot
            from sf_ubs import plot

            plot.comparison(result, ax=ax)
