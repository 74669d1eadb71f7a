import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdectl.config import read_sensors
from pdectl.config.sheets import read_curve
from pdectl.errors import InputError


def saved(folder, text, encoding="utf-8"):
    (folder / "s.csv").write_bytes(text.encode(encoding))
    return folder / "s.csv"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "x,y,value\n0.5,1,1234.5\n0,-2,3\n",
        "Trial 3, in °C;;\r\n;;\r\nX;Y;Value (°C)\r\n0,5;1;1.234,5\r\n\r\n0;-2;3\r\n;;\r\n",
        "sep=;\nx;y;value\n0.5;1;1234.5\n0;-2;3",
        "name\tVALUE\ty\tx\tz\ra, b\t1\xa0234,5\t1\t0,5\t0\rc\t3\t-2\t0\t0\r",
        '"x", "y", "value",\n"0.5", 1, "1,234.5",\n0, -2, 3E0,\n',
        'x,y,value\n"0,5",1,"1234,5"\n0,-2,3\n',
        "# x y value\n5e-1 1  1.2345e3\n# a remark\n 0 -2 3\n",
        "x,y,value\n0.5,1,1234.5\nx,y,value\n0,-2,3\n",
    ],
)
def test_sensors_as_spreadsheets_save_them(tmp_path, text, encoding):
    sensors = read_sensors(saved(tmp_path, text, encoding), 2)
    assert sensors.points.tolist() == [[0.5, 1], [0, -2]]
    assert sensors.values.tolist() == [1234.5, 3]
    assert sensors.weights is None and sensors.times is None


def test_optional_columns(tmp_path):
    sensors = read_sensors(saved(tmp_path, "T,x,Weight,value\n1,2,3,4\n"), 1)
    assert (sensors.times, sensors.weights, sensors.points.shape) == ([1], [3], (1, 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "1: the file is empty"),
        ("x,value\n", "1: there are no rows"),
        ("title\nx,valeu\n1,2\n", "2: the header has no column `value`; rename `valeu`"),
        ("x,value,value\n1,2,3\n", "1: more than one column"),
        ("x,value,weights\n1,2,3\n", "1: is `weights` the column `weight`"),
        ("x,value,Time (s)\n1,2,3\n", "1: is `Time` the column `t`"),
        ("x,value\n1,2\n\n0,5,2\n", "4: the row has more cells"),
        ("x,value\n1,2\n3\n", "3: column `value` needs a number, not nothing"),
        ("x,value\n1,2\n#N/A,2\n", "3: column `x` needs a number"),
        ("x,value\n1,nan\n", "2: column `value` needs a number"),
        ("x;value\n1;1.234\n", "2: `1.234` is ambiguous"),
        ("x\tvalue\n1\t1,234\n", "2: `1,234` is ambiguous"),
        ("x;value\n0,5;1\n1;2.5\n", "3: `2.5` and `0,5` mix"),
        ("x,y,value\n1,2,3\n", "2: `y` must be 0, as the mesh is 1D"),
        ("x,value,weight\n1,2,-3\n", "2: `weight` must not be negative"),
        ("PK\x03\x04", " this is an office document"),
    ],
)
def test_mistakes_name_their_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"s.csv:{message}"):
        read_sensors(saved(tmp_path, text), 1)


def test_a_curve_is_sorted_and_tells_t_from_T(tmp_path):
    path = saved(tmp_path, "T [K];t [s]\n300;2\n280,5;0\n300;2\n")
    assert np.array_equal(read_curve(path, "T"), [[0, 2], [280.5, 300]])


@pytest.mark.parametrize(
    ("text", "message"),
    [("t,T\n0,1\n0,2\n", "3: this time came earlier"), ("time,T\n0,1\n", "1: t and T need a")],
)
def test_an_ambiguous_curve_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_curve(saved(tmp_path, text), "T")


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=4),
    st.sampled_from([",.", ";,", "\t.", " ."]),
)
def test_numbers_survive(tmp_path_factory, numbers, marks):
    rows = ["x|value", *(f"1|{number!r}" for number in numbers)]
    text = "\n".join(rows).translate(str.maketrans("|.", marks))
    assert read_sensors(saved(tmp_path_factory.getbasetemp(), text), 1).values.tolist() == numbers
