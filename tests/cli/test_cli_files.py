"""Reading programs: as people save them, with the parsers' traps, and with mistakes."""

import codecs
import math
from pathlib import Path

import numpy as np
import pytest
import strawberryfields as sf
from strawberryfields import ops

SAVED = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: text.encode("cp1252"),
    "windows lines": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac lines": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n    \n")).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "trailing tabs": lambda text: text.replace("\n", "\t\n").encode(),
    "tab indents": lambda text: text.replace("    ", "\t").encode(),
    "two-space indents": lambda text: text.replace("    ", "  ").encode(),
    "all indented": lambda text: ("    " + text.replace("\n", "\n    ")).encode(),
    "tight commas": lambda text: text.replace(", ", ",").encode(),
    "pasted": lambda text: text.replace(" |", "\xa0|").replace("-0", "\u22120").encode(),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize(("name", "comment"), [("heralded.xbb", "#"), ("clicks.xir", "//")])
def test_files_as_people_save_them(cli, name, comment, save):
    text = f'{comment} Schrödinger… a 5" crystal; {{r}}\n{Path(name).read_text()}'
    Path("SAVED" + Path(name).suffix.upper()).write_bytes(save(text))
    saved = cli(f"probs SAVED{Path(name).suffix.upper()} --pattern 1,0,1")
    assert saved == cli(f"probs {name} --pattern 1,0,1")
    assert float(saved.out) > 0


@pytest.mark.parametrize("name", ["heralded.xbb", "clicks.xir"])
def test_other_extensions_go_by_content(cli, name):
    Path("program.txt").write_text(Path(name).read_text())
    assert cli("probs program.txt --json").json() == cli(f"probs {name} --json").json()


@pytest.mark.parametrize(("ir", "name"), [("blackbird", "saved.xbb"), ("xir", "saved.xir")])
def test_what_strawberry_fields_saves(cli, ir, name):
    program = sf.Program(4)
    with program.context as q:
        ops.Fock(1) | q[0]
        ops.Sgate(0.4 * sf.math.sin(program.params("q"))) | q[1]
        ops.Dgate(0.3, -1e-5) | q[3]
        ops.Fouriergate() | q[1]
        ops.Interferometer(np.fft.fft(np.eye(4)) / 2) | q
        ops.Del | q[1]
        (new,) = ops.New(1)
        ops.sMZgate(0.3, 0.9) | (q[3], new)
        ops.MeasureFock(select=0) | q[0]
    sf.save(name, program, ir=ir)
    state = sf.Engine("ubs").run(program, args={"q": math.pi / 5}).state
    found = cli(f"probs {name} --param q=pi/5 --pattern 1,0,1 --json").json()
    assert found["modes"] == [2, 3, 4]
    assert found["probability"] == pytest.approx(state.fock_prob([0, 1, 0, 1]), rel=1e-12)


def vacuum_probability(cli, name, flags=""):
    return cli(f"probs {name} --pattern 0 --json {flags}").json()["probability"]


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("1 - (a + b)", 0.3),
        ("0.05 / (a * b)", 0.5),
        ("-sin(a) + b", 0.5 - math.sin(0.2)),
        ("-pi / 8 + b", 0.5 - math.pi / 8),
        ("-(a - b)", 0.3),
        ("arccos(b) * sqrt(a)", math.acos(0.5) * math.sqrt(0.2)),
    ],
)
def test_xir_arithmetic(cli, xir, expression, value):
    name = xir(f"constants: a: 0.2; end;\nFock(n: 1) | [0];\nLossChannel({expression}) | [0];")
    assert vacuum_probability(cli, name, "--param b=0.5") == pytest.approx(1 - value)


def test_xir_gates_and_inverses(cli, xir):
    gates = """gate pair(r)[a, b]: Sgate(2 * r) | [a]; BSgate(0.4, 0.1) | [a, b]; end;
        gate both(r): pair(r) | [1, 0]; Dgate(0.3) | [0]; end;
        Fock(1) | [2]; both(0.2) | [2, 0];"""
    written = "Fock(1) | [2]; Sgate(0.4) | [0]; BSgate(0.4, 0.1) | [0, 2]; Dgate(0.3) | [2];"
    assert cli(f"probs {xir(gates)} --json").json() == cli(f"probs {xir(written)} --json").json()
    undone = cli(f"probs {xir(gates + 'inv both(r: 0.2) | [2, 0];')} --json").json()
    assert undone["patterns"] == [[0, 0, 1]]


def test_blackbird_templates_reach_functions_and_arrays(cli, xbb):
    name = xbb(
        "complex array T[1, 1] =\n    {T}\nfloat array S =\n    cos({p0})\n"
        "Fock({n}) | 0\nPassiveChannel(T) | 0\nPassiveChannel(S) | 0"
    )
    found = vacuum_probability(cli, name, "--param T=[[0.6j]] --param p0=-pi/3 --param n=2")
    assert found == pytest.approx((1 - 0.3**2) ** 2)


def test_an_include_can_be_called_twice(cli, xbb):
    xbb("Fock(1) | 0\nLossChannel({T}) | 0\nVac | 8", "source")
    xbb("Fock(2) | 0", "pair")
    name = xbb(
        'include "source.xbb"\ninclude "pair.xbb"\n'
        "source(T=0.5) | [1, 0]\nsource(T=0.2) | [2, 3]\npair | 0\npair | 3"
    )
    assert float(cli(f"probs {name} --pattern 2,1,0,2").out) == pytest.approx(0.5 * 0.8)
    cli(f"sample {name} --output pair.xbb").assert_refused("already used")


def test_blackbirds_unusual_minus_gets_a_note(cli, xbb):
    name = xbb("Fock(1) | 0\nLossChannel(-0.5**2) | 0")
    status, out, err = cli(f"probs {name} --pattern 1")
    assert (status, out) == (0, "0.25\n")
    assert "line 4: Blackbird reads -a**b as (-a)**b" in err


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("\n# comment\nSgate(0.5 | 0", ["line 5", "syntax error", "'|'"]),
        ("Sgate(0.5) | 0\n)\nRgate(1) | 0", ["line 4", "syntax error"]),
        ("Sgate(0.5) |", ["line 3", "end of line"]),
        ("Sgate(0.5) | 0 é", ["line 3", "'é'"]),
        ("Sgate(0,5) | 0", ["line 3", "decimal point"]),
        ("\nKgate(0.5) | 0", ["line 4", "Kgate", "'fock'"]),
        ("MeasureX | 0", ["line 3", "MeasureHomodyne"]),
        ("sgate(0.5) | 0", ["line 3", "Did you mean Sgate?"]),
        ("Sgate() | 0", ["line 3", "Sgate", "'r'"]),
        ("Vac | 0\nSgate({r}, {phi}) | 0", ["line 4", "--param r=VALUE --param phi=VALUE"]),
        ("\nSgate(r) | 0", ["line 4", "'r' is not defined"]),
        ("BSgate() | 0", ["line 3", "needs 2 modes"]),
        ("BSgate() | [1, 1]", ["line 3", "more than once"]),
        ("Vac | 0\nLossChannel(1.5) | 0\nVac | 1", ["line 4", "1.5"]),
        ("Sgate(1/0) | 0", ["line 3", "divide by zero"]),
        ("Fock(1.5) | 0", ["line 3", "1.5"]),
        ("int n = 1.5\nFock(n) | 0", ["line 3", "1.5", "int"]),
        ("float array U =\n    0, 1, 1\n    0\nInterferometer(U) | [0, 1]", ["line 5", "entries"]),
        ("Del | 0\nSgate(1) | 0", ["line 4", "deleted"]),
        ("Vac | -1", ["line 3", "from 0 to 9999"]),
        ("Vac | 99999999999", ["line 3", "from 0 to 9999"]),
        ("Vac | 9000", ["9001 modes", "--max-memory"]),
        ("MeasureFock() | 0\nRgate(q0) | 1", ["line 4", "feed-forward"]),
        ("MeasureFock() | 0\nRgate(sin(q0)) | 1", ["line 4", "feed-forward"]),
        ("MeasureFock() | 0\nBSgate() | [0, 1]", ["line 4", "on line 3", "select"]),
        ("MeasureFock(dark_counts=0.1) | [0, 1]", ["line 3", "dark_counts"]),
        ("MeasureFock(select=0, dark_counts=0.1) | 0", ["line 3", "dark counts"]),
        ("MeasureFock(select=1) | 0\nVac | 1", ["impossible"]),
        ("type tdm (temporal_modes=2)\nSgate(1) | 0", ["line 3", "time-domain"]),
        ('include "absent.xbb"\nVac | 0', ["line 3", "absent.xbb"]),
        ("", ["no operations"]),
    ],
)
def test_blackbird_mistakes(cli, xbb, body, words):
    cli(f"probs {xbb(body)}").assert_refused(*words)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Vac | [0];\nSgate(0.5 | [0];", ["line 2", "syntax error"]),
        ("Vac | [0];\nSgate(0.5) | [0]", ["line 2", "end of file"]),
        ("Vac | [0];\n\nSgate(0.5) | [0]; $", ["line 3", "'$'"]),
        ("\nVgate(0.5) | [0];", ["line 2", "Vgate"]),
        ("\nSgate(2 * r) | [0];", ["line 2", "--param r=VALUE"]),
        ("Sgate(erf(1)) | [0];", ["line 1", "unknown function erf"]),
        ("ctrl [1] Sgate(1) | [0];", ["line 1", "ctrl"]),
        ("inv LossChannel(0.5) | [0];", ["line 1", "inv"]),
        ("Vac | [a];", ["line 1", "got a"]),
        ("Vac | [0..99999999999];", ["line 1", "below 10,000"]),
        ("gate loop: loop | [0]; end; loop | [0];", ["calls itself"]),
        ("gate g(r): Sgate(r) | [0]; end;\ng | [0];", ["line 2", "g(r)"]),
        ("MeasureFock | [0];\nRgate(q0) | [1];", ["line 2", "feed-forward"]),
        ("options: _type_: tdm; N: [1]; end; Sgate(1) | [0];", ["time-domain"]),
        ("// nothing", ["no operations"]),
    ],
)
def test_xir_mistakes(cli, xir, text, words):
    cli(f"probs {xir(text)}").assert_refused(*words)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", ["empty"]),
        (codecs.BOM_UTF8 + b" \r\n", ["empty"]),
        (b"# nothing\n", ["empty"]),
        (b"\x89PNG\r\n\x1a\n\0\0\0\0\0", ["not a text file"]),
        (b"Sgate(1) | 0\n", ["line 1", "name NAME"]),
        (b"#" * 5_000_001, ["5 MB"]),
    ],
    ids=["nothing", "mark", "comment", "image", "no header", "large"],
)
def test_files_without_a_program(cli, content, words):
    Path("program.xbb").write_bytes(content)
    cli("probs program.xbb").assert_refused("program.xbb", *words)


def test_an_endless_loop_meets_the_limit(cli, xbb, monkeypatch):
    monkeypatch.setattr("sf_ubs._cli.script.MOST_STATEMENTS", 50)
    name = xbb("for int i in 0:1000000000000\n    Rgate(1) | 0")
    cli(f"probs {name}").assert_refused("line 4", "limit of 50 operations")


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
