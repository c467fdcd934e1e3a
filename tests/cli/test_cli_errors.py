"""Wrong flags, and whose fault an error is."""

import pytest

from sf_ubs import ResourceLimitError


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("probs absent.xbb", ["absent.xbb", "cannot be read"]),
        ("probs .", ["cannot be read"]),
        ("probs squeezed_photons.xbb --param r=0,3", ["--param r", "'0,3'"]),
        ("probs squeezed_photons.xbb --param r=[[1,2],[3]]", ["--param r", "rows"]),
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


# Functions of ours that each stage calls, and a command that reaches them.
STAGES = [
    ("_files.blackbird._literal", "probs squeezed_photons.xbb --param r=1"),
    ("_files.blackbird._refuse_overflow", "sample heralded.xbb"),
    ("_files.xir._number", "compare clicks.xir --cutoff 2"),
    ("_files.xir._number", "probs squeezed_photons.xbb --param r=1+1"),
    ("_cli.program._signature", "probs clicks.xir"),
    ("_cli.probs._table", "probs clicks.xir"),
    ("paper.all_figures", "paper --output figures"),
]


@pytest.fixture
def fail(monkeypatch):
    def install(function, error):
        def failing(*arguments, **keywords):
            raise error

        monkeypatch.setattr(f"sf_ubs.{function}", failing)

    return install


@pytest.mark.parametrize(
    ("function", "line", "kind"),
    [(*stage, kind) for stage in STAGES for kind in (KeyError, NameError, AttributeError)]
    + [(*stage, ValueError) for stage in STAGES if stage[0].startswith("_files")],
)
def test_a_bug_is_an_internal_error(cli, fail, function, line, kind):
    fail(function, kind("oops"))
    status, out, err = cli(line)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert err.startswith(f"sf-ubs: internal error: {kind.__name__}: ")
    assert "--traceback" in err
    status, out, err = cli(f"{line} --traceback")
    assert (status, out) == (1, "")
    assert all(words in err for words in ("Traceback", "in failing", "internal error"))
    assert "Run again" not in err


@pytest.mark.parametrize(("function", "line"), STAGES)
def test_limits_are_the_fault_of_neither_side(cli, fail, function, line):
    fail(function, MemoryError())
    assert cli(line) == (1, "", "sf-ubs: error: out of memory.\n")
    fail(function, ResourceLimitError("Too large."))
    assert cli(line) == (1, "", "sf-ubs: error: Too large.\n")


def test_a_traceback_ends_with_the_usual_message(cli, xbb):
    line = f"probs {xbb('Sgate(r) | 0')}"
    status, _, err = cli(f"{line} --traceback")
    assert status == 1
    assert err.startswith("Traceback")
    assert err.endswith(cli(line).err)
    assert cli("probs clicks.xir --traceback") == cli("probs clicks.xir")
