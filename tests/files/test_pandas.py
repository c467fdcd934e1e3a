"""What pandas and `numpy.savetxt` write is read, and time tags are not taken for shots."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from circuits import ops, state_of

from sf_ubs import InvalidInputError, read_samples

SHOTS = np.random.default_rng(0).poisson([0.3, 0.6, 1.0], (300, 3))
STRINGS = pd.Series(["".join(map(str, shot)) for shot in SHOTS])
COLUMNS = {"default": None, "modes": ["q0", "q1", "q2"], "channels": ["ch0", "ch1", "ch2"]}
# Each form comes with whether it keeps the patterns if its index is not written.
FRAME_FORMS = {
    "shots with an index column": (lambda frame: frame.reset_index(), True),
    "shuffled shots": (lambda frame: frame.sample(frac=1, random_state=0).astype(float), True),
    "value_counts": (lambda frame: frame.value_counts(), False),
    "unsorted value_counts": (lambda frame: frame.value_counts(sort=False), False),
    "value_counts as columns": (lambda frame: frame.value_counts().reset_index(), True),
    "size": (lambda frame: frame.groupby(list(frame)).size(), False),
    "size as a column": (lambda frame: frame.groupby(list(frame), as_index=False).size(), True),
}
SERIES_FORMS = {
    "bit strings": (STRINGS, True),
    "value_counts": (STRINGS.value_counts(), False),
    "value_counts as columns": (STRINGS.value_counts().reset_index(), True),
    "value_counts of a frame": (STRINGS.to_frame().value_counts(), False),
    "size": (STRINGS.groupby(STRINGS).size(), False),
    "size as columns": (STRINGS.groupby(STRINGS).size().reset_index(), True),
    "counted tuples": (pd.Series(Counter(map(tuple, SHOTS.tolist()))), False),
}


@pytest.fixture
def read(tmp_path):
    def sorted_shots(text):
        path = tmp_path / "run.csv"
        path.write_text(text, "utf-8")
        return sorted(read_samples(path).tolist())

    return sorted_shots


def assert_every_dialect_is_read(read, table, works_without_index):
    for separator in ",;\t ":
        for index in {True, not works_without_index}:
            text = table.to_csv(sep=separator, index=index)
            assert read(text) == sorted(SHOTS.tolist()), text[:60]


@pytest.mark.parametrize("columns", COLUMNS)
@pytest.mark.parametrize("form", FRAME_FORMS)
def test_what_pandas_writes_of_a_frame(read, form, columns):
    convert, works_without_index = FRAME_FORMS[form]
    table = convert(pd.DataFrame(SHOTS, columns=COLUMNS[columns]))
    assert_every_dialect_is_read(read, table, works_without_index)


@pytest.mark.parametrize("form", SERIES_FORMS)
def test_what_pandas_writes_of_a_series(read, form):
    assert_every_dialect_is_read(read, *SERIES_FORMS[form])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (",1,2,count\n0,1,0,2\n0,0,1,1\n", [[0, 0, 1], [0, 1, 0], [0, 1, 0]]),
        ("1,,count\n1,0,2\n0,3,1\n", [[0, 1], [0, 1], [3, 0]]),
        ("Unnamed: 0,1,count\n0,1,1\n0,2,1\n", [[0, 1], [0, 2]]),
        ("0,1,0\n0,1,11\n1,0,1\n", [[0, 1]] * 11 + [[1, 0]]),
        ("left,right,0\n0,1,2\n1,0,1\n", [[0, 1], [0, 1], [1, 0]]),
        ("state,0\n01,2\n10,1\n", [[0, 1], [0, 1], [1, 0]]),
        # These only resemble the headers above.
        (",1,2,count\n0,0,0,1\n1,0,1,1\n2,1,0,1\n3,1,1,1\n", [[0, 0], [0, 1], [1, 0], [1, 1]]),
        (",1,0\n0,0,1\n1,0,1\n2,0,1\n3,0,1\n", [[1, 0]] * 4),
        (",1,2,count\n0,0,0,1\n1,0,3,1\n2,2,0,1\n3,1,1,1\n", [[0, 0], [0, 3], [1, 1], [2, 0]]),
        (",0\n100,1\n101,0\n", [[0], [1]]),
        (",0\n0,12\n1,15\n", [[12], [15]]),
        ("0,1,0\n0,1,1\n1,0,1\n", [[0, 1, 0], [0, 1, 1], [1, 0, 1]]),
        ("q1,0\n1,0\n1,2\n", [[0, 1], [2, 1]]),
    ],
)
def test_blank_names_and_the_name_0(read, text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (",1,count\n0,0,900\n1,1,90\n2,2,9\n", "row numbers or the readings of mode 0"),
        (",1,count\n0,3,9\n1,2,8\n2,1,7\n3,0,6\n", "row numbers or the readings of mode 0"),
        (",0\n120,5\n111,3\n", "'120' may be one number"),
        (",1,0\n0,1,480\n1,0,520\n", "row numbers or the readings of mode 0"),
        (",1,count\n" + "0,0,5\n1,1,5\n2,0,5\n3,1,5\n" * 2, "row numbers or the readings"),
        ("0,1,2,0\n0,1,0,2\n1,0,1,1\n1,1,0,1\n", "a shot or pandas' header"),
        (",0\n0,110\n1,101\n", "'110' may be one number"),
        ("0\n120\n111\n", "'120' may be one number"),
        (",count\n10,5\n11,3\n", "'10' may be one number"),
        (",weight\n020,2\n101,1\n", "'020' may be a bit string"),
        ("state,weight\n010,2\n101,1\n", "'010' may be a bit string"),
        (pd.DataFrame([("010", 2), ("101", 1)]).to_csv(), "'010' may be a bit string"),
        (pd.DataFrame([("010", 2), ("101", 1)]).to_csv(index=False), "'010' may be a bit string"),
        (pd.DataFrame(SHOTS).value_counts(normalize=True).to_csv(), "without normalize"),
        (pd.Series(SHOTS.tolist()).to_csv(), "without brackets"),
        (pd.Series(map(tuple, SHOTS.tolist())).value_counts().to_csv(), "without brackets"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_what_fits_two_meanings_is_refused(read, text, advice):
    with pytest.raises(InvalidInputError, match=advice):
        read(text)


@pytest.mark.parametrize("mark", ["", "# ", "#", "% ", "# Monday\n# ", "# columns: "])
@pytest.mark.parametrize(("gap", "separator"), ["  ", ",,", "\t\t", " ,", ", "])
def test_a_header_reads_the_same_in_a_comment(read, mark, gap, separator):
    def text(names, rows):
        return f"{mark}{names.replace(' ', gap)}\n{rows.replace(' ', separator)}"

    for names in ("A B count", "left right count", "det1 det2 counts"):
        assert read(text(names, "0 1 2\n1 0 1\n")) == [[0, 1], [0, 1], [1, 0]]
    assert read(text("shot A B", "4 0 1\n9 1 0\n")) == [[0, 1], [1, 0]]
    with pytest.raises(InvalidInputError, match="'det3' stands before 'det2'"):
        read(text("det3 det2 det1 det0", "0 1 0 0\n1 0 0 1\n"))


@pytest.mark.parametrize(
    "remark", ["my first run", "raw counts", "run 0", "3 May 2026", "taken on a Monday"]
)
def test_a_remark_stays_a_remark(read, remark):
    assert read(f"# {remark}\n0 1 0\n0 1 0\n") == [[0, 1, 0]] * 2
    assert read(f"# {remark}\n0,1\n0,1\n") == [[0, 1]] * 2


@pytest.mark.parametrize(
    "remark", ["photon counts", "photon count", "run 7", "sample data", "run time", "test test"]
)
@pytest.mark.parametrize("shots", [[[0, 1], [1, 0]], [[0, 1], [1, 2]], SHOTS[:, :2].tolist()])
def test_a_remark_with_a_word_for_each_column(read, remark, shots):
    rows = "".join(f"{left} {right}\n" for left, right in shots)
    assert read(f"# {remark}\n{rows}") == sorted(shots)


def test_the_rows_decide_between_a_remark_and_a_header(read):
    comment = "# left right counts\n"
    assert read(f"{comment}0 1 9\n1 0 2\n") == [[0, 1]] * 9 + [[1, 0]] * 2
    assert read(f"{comment}0 1 1\n0 1 0\n") == [[0, 1, 0], [0, 1, 1]]
    assert read("# left,right,counts\n0,1,1\n1,0,2\n") == [[0, 1], [1, 0], [1, 0]]
    assert read("# my run\n0 1\n1.0 0.0\n") == [[1, 0]]
    rows = "0 1 1\n1 0 2\n"
    with pytest.raises(InvalidInputError, match=r"line 1: .* a remark, or a header .* # q0 q1"):
        read(comment + rows)
    assert read(comment[2:] + rows) == [[0, 1], [1, 0], [1, 0]]
    assert read(f"{comment}# q0 q1 q2\n{rows}") == [[0, 1, 1], [1, 0, 2]]


def test_readings_of_10_and_11_are_no_bit_strings(read):
    assert read("6,1\n10,1\n11,1\n") == [[6, 1], [10, 1], [11, 1]]


def test_joined_files_must_agree_on_unknown_names(read):
    assert read("# A B\n0 1\n# A B\n0 2\n") == [[0, 1], [0, 2]]
    with pytest.raises(InvalidInputError, match="line 3"):
        read("# A B\n0 1\n# B A\n2 0\n")


@pytest.mark.parametrize(
    "text",
    [
        "channel,time_ps\n1,5\n2,5\n",
        "# channel time_ps\n1 5\n2 5\n",
        "Time (ns);Detector\n0,5;1\n1,5;2\n",
        "ch\tt\n1\t5\n",
        "det,timestamp\nA,1200\nB,1300\n",
        ",det,TimeTag\n0,1,1700000000000000000\n",
        "shot,channel\n0,1\n0,2\n",
        "1,1200\n2,1200\n1,13700\n",
        "0.0012,1\n0.0013,2\n0.0137,1\n",
        "a,b\n1,100000\n1,900000\n2,200000\n2,700000\n",
    ],
)
def test_time_tags_are_refused(read, text):
    with pytest.raises(InvalidInputError, match="must be binned into shots"):
        read(text)


@pytest.mark.parametrize(
    "names", ["t0,t1", "r,t", "time_bin_0,time_bin_1", "channel 1,channel 2", "herald,detector"]
)
def test_detectors_are_not_time_tags(read, names):
    bright = np.random.default_rng(0).poisson([0.5, 1e4], (50, 2)).tolist()
    rows = "".join(f"{dim},{strong}\n" for dim, strong in bright)
    assert read(f"{names}\n{rows}") == sorted(bright)


def test_arrays_of_time_bins_and_of_time_tags(tmp_path):
    path = tmp_path / "run.npy"
    np.save(path, SHOTS[:, None, :])
    assert read_samples(path).tolist() == SHOTS.tolist()
    np.save(path, SHOTS.reshape(150, 2, 3))
    with pytest.raises(InvalidInputError, match=r"reshape\(len\(samples\), -1\)"):
        read_samples(path)
    np.save(path, [[1, 1200], [2, 1200], [1, 13700]])
    with pytest.raises(InvalidInputError, match="must be binned into shots"):
        read_samples(path)


def test_a_list_of_rows_keeps_their_names():
    state = state_of(2, (ops.Coherent(0.3), 0), (ops.Coherent(1.0), 1))
    row = pd.Series({"q1": 1, "q0": 0})
    assert state.probabilities([row, row]) == pytest.approx([np.exp(-1.09)] * 2)


@pytest.mark.parametrize("comment", ["", "# "])
@pytest.mark.parametrize(
    "header", ["time left right", "index left right", "left right probability", "detC detB detA"]
)
def test_a_doubtful_header_is_refused_as_a_comment_too(header, comment, tmp_path):
    rows = [[0, 0, 1], [0, 1, 0], [1, 0, 1], [1, 1, 1], [0, 0, 1]]
    np.savetxt(tmp_path / "shots.txt", rows, fmt="%d", header=header, comments=comment)
    with pytest.raises(InvalidInputError):
        read_samples(tmp_path / "shots.txt")
