"""Output files, interruption, pipes and start-up."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sf_ubs
from sf_ubs._cli.detectors import Detectors

SAMPLE = "sample clicks.xir --shots 50 --seed 0"
posix = pytest.mark.skipif(os.name != "posix", reason="uses signals, links and pipes")


def folder():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.fixture
def stop_after_one_batch(monkeypatch):
    batches = Detectors.sample_batches

    def install(stop):
        def stopping(self, shots, seed):
            yield from batches(self, shots, seed)
            stop()

        monkeypatch.setattr(Detectors, "sample_batches", stopping)

    return install


def test_output_replaces_a_file_and_leaves_nothing_else(cli):
    Path("out.csv").write_text("old")
    expected = folder() | {"out.csv": cli(SAMPLE).out.encode()}
    assert cli(f"{SAMPLE} --output out.csv") == (0, "", "")
    assert folder() == expected


def test_the_suffix_decides_the_format(cli):
    text = cli(SAMPLE).out
    for name in ("out.CSV", "out.txt", "out.dat", "out", "r0.5", "out.tsv", "out.npy"):
        assert cli(f"{SAMPLE} --output {name}") == (0, "", "")
    for name in ("out.CSV", "out.txt", "out.dat", "out", "r0.5"):
        assert Path(name).read_text() == text
    assert Path("out.tsv").read_text() == text.replace(",", "\t")
    assert np.load("out.npy").dtype == np.int64
    assert np.load("out.npy").tolist() == sf_ubs.read_samples("out.CSV").tolist()
    assert cli("validate clicks.xir out.npy") == cli("validate clicks.xir out.tsv")


@pytest.mark.parametrize(("detector", "kind"), [("homodyne", float), ("heterodyne", complex)])
def test_an_array_holds_quadratures(cli, xbb, detector, kind):
    line = f"sample {xbb('Fock(1) | 0')} --shots 5 --seed 0 --detector {detector}"
    cli(f"{line} --output out.npy")
    assert np.load("out.npy").dtype == kind
    assert np.load("out.npy").tolist() == [[kind(row)] for row in cli(line).out.split()[1:]]


def test_an_interrupted_run_leaves_a_whole_array(cli, stop_after_one_batch):
    cli(f"{SAMPLE} --output out.npy")
    stop_after_one_batch(lambda: signal.raise_signal(signal.SIGINT))
    assert cli(f"{SAMPLE} --output out.npy").status == 130
    assert np.load("out.partial.npy").tolist() == np.load("out.npy").tolist()


@posix
def test_output_keeps_links_and_permissions(cli):
    Path("real.csv").touch(0o600)
    Path("link.csv").symlink_to("real.csv")
    cli(f"{SAMPLE} --output link.csv")
    assert Path("real.csv").read_text() == cli(SAMPLE).out
    assert Path("real.csv").stat().st_mode & 0o777 == 0o600
    assert Path("link.csv").is_symlink()


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("sample squeezed_photons.xbb --output old.csv --plot old.png", "--param"),
        ("sample heralded.xbb --max-seconds 1e-12 --output old.csv --plot old.png", "limit"),
        ("sample heralded.xbb --max-seconds 1e-12 --output new.csv --plot new.png", "limit"),
        ("sample clicks.xir --output ./clicks.xir", "already used"),
        ("sample clicks.xir --output old.png --plot old.png", "already used"),
        ("sample clicks.xir --output new.png --plot new.png", "already used"),
        ("sample clicks.xir --output absent/new.csv", "absent"),
        ("sample clicks.xir --output .", "directory"),
        ("probs clicks.xir --plot absent/new.png", "absent"),
        ("probs clicks.xir --plot old.csv", ".png"),
        ("paper --output old.csv", "old.csv"),
        ("paper --output figures.pdf", "must name a folder"),
        ("sample clicks.xir --output old.png", ".csv, .tsv or .npy"),
        ("sample heralded.xbb --max-seconds 1e-12 --output new.npy", "limit"),
        *(
            (f"sample clicks.xir --output new.{suffix}", ".csv, .tsv or .npy")
            for suffix in ("npz", "json", "csv.gz", "xlsx", "7z")
        ),
    ],
)
def test_a_failed_run_changes_no_file(cli, line, word):
    Path("old.csv").write_text("old")
    Path("old.png").write_text("old")
    before = folder()
    cli(f"{line} --seed 0" if line.startswith("sample") else line).assert_refused(word)
    assert folder() == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_keeps_its_rows_and_earlier_files(cli, stop_after_one_batch, number):
    rows = cli(SAMPLE).out.encode()
    stop_after_one_batch(lambda: signal.raise_signal(number))
    expected = folder()
    for kept in ("out.csv", "out.partial.csv", "out.partial2.csv"):
        status, _, err = cli(f"{SAMPLE} --output out.csv")
        assert status == 130
        assert f"is in {kept}" in err
        assert folder() == expected | {kept: rows}
        Path(kept).write_text("earlier")
        expected = folder()


def test_a_refused_shot_keeps_the_rows_before_it(cli, stop_after_one_batch):
    def refuse():
        raise sf_ubs.ResourceLimitError("One shot is too large.")

    rows = cli(SAMPLE).out
    stop_after_one_batch(refuse)
    assert cli(SAMPLE) == (1, rows, "sf-ubs: error: One shot is too large.\n")


def test_a_failed_paper_run_keeps_the_old_figures(cli, monkeypatch):
    first = next(sf_ubs.paper.all_figures(quick=True))

    def failing(**options):
        yield first
        raise MemoryError

    monkeypatch.setattr(sf_ubs.paper, "all_figures", failing)
    Path(f"{first.name}.csv").write_text("old")
    assert cli("paper --output .").status == 1
    assert Path(f"{first.name}.csv").read_text() == "old"
    assert Path(f"{first.name}.partial.csv").read_text().startswith(",".join(first.columns))


def test_plots_are_written_beside_the_usual_output(cli):
    assert cli(f"{SAMPLE} --plot samples.SVG") == cli(SAMPLE)
    assert "50 samples" in Path("samples.SVG").read_text()
    assert cli("probs clicks.xir --plot bars.pdf") == cli("probs clicks.xir")
    assert Path("bars.pdf").read_bytes().startswith(b"%PDF")


@posix
def test_a_closed_pipe_ends_the_run_quietly(cli):
    line = [sys.executable, "-m", "sf_ubs", "sample", "clicks.xir", "--shots=1e6", "--seed=0"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"q0,q1,q2\n"
        process.stdout.close()
        assert process.stderr.read() == b""
        assert process.wait() == 141


def test_help_and_version_import_nothing_heavy():
    code = """
import sys
from sf_ubs._cli import main
for line in ("--help", "probs --help", "sample --help", "compare -h", "paper -h", "--version"):
    assert main(line.split()) == 0
assert not {"numpy", "strawberryfields", "matplotlib", "antlr4", "lark"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith(f"sf-ubs {sf_ubs.__version__}\n")
