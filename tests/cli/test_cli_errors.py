"""Wrong flags, and whose fault an error is."""

import pytest


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("probs absent.xbb", ["absent.xbb", "cannot be read"]),
        ("probs .", ["cannot be read"]),
        ("probs squeezed_photons.xbb --param r=0,3", ["--param r", "'0,3'"]),
        ("probs squeezed_photons.xbb --param r=1 --param r=2", ["twice"]),
        ("probs squeezed_photons.xbb --param r=1 --param R=2", ["no parameter R"]),
        ("probs clicks.xir --param efficiency=1", ["no parameter efficiency"]),
        ("probs clicks.xir --param r", ["NAME=VALUE"]),
        ("probs clicks.xir --pattern 1,0", ["3 counts", "[0, 1, 2]"]),
        ("probs clicks.xir --pattern 1,0,2", ["0 or 1"]),
        ("probs clicks.xir --pattern 1,x", ["1,0,1"]),
        ("probs clicks.xir --max-seconds nan", ["positive"]),
        ("probs heralded.xbb --max-seconds 1e-9", ["--max-seconds=1e-09"]),
        ("sample clicks.xir --shots 0", ["1 or more"]),
        ("sample clicks.xir --seed -1", ["0 or more"]),
        ("compare clicks.xir", ["--cutoff"]),
        ("", ["COMMAND"]),
    ],
)
def test_bad_arguments(cli, line, words):
    cli(line).assert_refused(*words)
