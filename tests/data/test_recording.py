"""CSV files as spreadsheets save them."""

import koopcore as kc
import pytest
from koopcore._data import recording

CLEAN = "t,x,θ\n0,1.5,-2\n0.1,1250.25,0.5\n0.2,0.125,3e-2\n"
STATES = [[1.5, -2], [1250.25, 0.5], [0.125, 0.03]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "data.csv").write_bytes(content.encode() if type(content) is str else content)
        found = recording.read(str(tmp_path / "data.csv"), **options)
        return (
            found.variables,
            found.step,
            [trajectory.tolist() for trajectory in found.trajectories],
        )

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("cp1253"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " , ").replace("-2\n", "−2\n"),
        "# " + CLEAN.replace(",", "  "),
        CLEAN.replace("1250.25", '"1,250.25"'),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        "Run of 3 May,,\n\n" + CLEAN + "# the end\n",
        "Time (s),x [m],θ\n(s),(m),(rad)\n" + CLEAN.partition("\n")[2],
        ",t,x,θ\n0,0,1.5,-2\n1,0.1,1250.25,0.5\n2,0.2,0.125,3e-2\n",
        "t,x,θ\n0.2,0.125,3e-2\n0.1,1250.25,0.5\n0,1.5,-2\n",
        GERMAN,
        "sep=;\n" + GERMAN.replace("1250", "1.250"),
        't,x,θ\n0,"1,5",-2\n"0,1","1250,25","0,5"\n"0,2","0,125",3e-2\n',
    ],
)
def test_the_same_data(read, content):
    assert read(content) == (("x", "θ"), pytest.approx(0.1), [STATES])


@pytest.mark.parametrize(
    "content",
    [
        "run,t,x\na,0,1\nb,0,5\na,1,2\nb,1,6\n",
        "t,x\n0,1\n1,2\n0,5\n1,6\n",
        "x\n1\n2\nx\n5\n6\n",
        "path,x\n0,1\n0,2\n1,5\n1,6\n",
    ],
)
def test_trajectories_are_kept_apart(read, content):
    assert read(content)[2] == [[[1], [2]], [[5], [6]]]


def test_a_gap_cuts_a_trajectory(read):
    with pytest.warns(kc.KoopcoreWarning, match="1 gap"):
        assert read("t,x\n0,1\n1,2\n3,5\n4,6\n")[1:] == (1, [[[1], [2]], [[5], [6]]])


def test_a_column_of_remarks_is_left_out(read):
    with pytest.warns(kc.KoopcoreWarning, match="'note' holds no numbers"):
        assert read("x,note\n1,cold\n2,\n") == (("x",), None, [[[1], [2]]])


def test_one_column_with_decimal_commas(read):
    assert read("x\n0,5\n1,25\n")[2] == [[[0.5], [1.25]]]


def test_options(read):
    assert read("0,5.5,1\n2,6.5,3\n", columns=["3", "2"], time="1") == (
        None,
        2,
        [[[1, 5.5], [3, 6.5]]],
    )
    assert read("t;x\n1;1,500\n2;2,500\n", decimal=",", time="none")[2] == [[[1, 1.5], [2, 2.5]]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        (b"PK\x03\x04", "workbook"),
        ("x,y\n1,2\n3,\n", "line 3, column y: the cell is empty"),
        ("x,y\n#DIV/0!,2\n3,4\n", "line 2, column x: '#DIV/0!'"),
        ("x\nNaN\n3\n4\n", "line 2, column x: 'NaN'"),
        ("x,y\n1,2\n1,2\n3,4,5\n", "line 4 has 3 cells"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "decimal comma"),
        ("x;y\n1,500;2\n2,500;3\n", "--decimal"),
        ("x;y\n1,5;2\n2.5;3\n", "line 3, column x: '2.5' has a decimal point"),
        ("0,5\n1,5\n", "one number or two"),
        ("t,x\n0,1\n1,2\n2,2\n3.5,3\n", "line 5 is 1.5 after"),
        ("t,x\n0,1\n1,2\n1,3\n", "lines 3 and 4 have the same time"),
        ("t,time,x\n0,1,2\n1,2,3\n", "--time"),
    ],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(kc.ModelError, match=message):
        read(content)
