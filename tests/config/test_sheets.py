import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdectl.config import Span, read_log, read_sensors
from pdectl.config.sheets import read_curve
from pdectl.doubts import collecting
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
        ("x,value,Tiem (s)\n1,2,3\n", "1: is `Tiem` the column `t`"),
        ("x,value\n1,2\n\n0,5,2\n", "4: the row has more cells"),
        ("x,value\n1,2\n3\n", "3: column `value` needs a number, not nothing"),
        ("x,value\n1,2\n#N/A,2\n", "3: column `x` needs a number"),
        ("x,value\n1,nan\n", "2: column `value` needs a number"),
        ("x;value\n1;1.234\n", "2: `1.234` is ambiguous"),
        ("x\tvalue\n1\t1,234\n", "2: `1,234` is ambiguous"),
        ("x;value\n0,5;1\n1;2.5\n", "3: `2.5` and `0,5` mix"),
        ("x,y,value\n1,2,3\n", "2: `y` must be 0, as the mesh is 1D"),
        ("x,value,weight\n1,2,-3\n", "2: `weight` must not be negative"),
        ("PK\x03\x04", " the file is not text"),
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
    [
        ("t,T\n0,1\n0,2\n", "3: this time came earlier"),
        ("step,T\n0,1\n", "1: no column is clearly the time"),
        ("time,elapsed,T\n0,0,1\n1,5,2\n", "1: the time may be `time` or `elapsed`"),
        ("t,T\n0,1\n1,nan\n2,3\n", "3: column `T` needs a number"),
    ],
)
def test_an_ambiguous_curve_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_curve(saved(tmp_path, text), "T")


@pytest.mark.parametrize(
    "text",
    [
        "time,T,power\n0,0,1\n10,80,5\n",
        "T,Time (s),power\n0,0,1\n80,10,5\n",
        "T (K),Dauer [s],power\n0,0,1\n80,10,5\n",
        "t (°C),time,power\n0,0,1\n80,10,5\n",
        "T_s,time_s,power\n0,0,1\n80,10,5\n",
        "T,Stamp,power\n0,9:00:00,1\n80,9:00:10,5\n",
        "T,POWER,FLOW\n0,1,0\n10,5,80\n",
        "Heater power over time\ntime (ms) T (K) power (W)\n0 0 1\n10000 80 5\n",
    ],
)
def test_a_temperature_is_not_taken_for_the_time(tmp_path, text):
    curve = read_curve(saved(tmp_path, text), "power", span=Span(10))
    assert np.array_equal(curve, [[0, 10], [1, 5]])


def test_t_wins_over_time_with_a_warning(tmp_path):
    with collecting() as doubts:
        times, _ = read_curve(saved(tmp_path, "time,t,q\n0,0,1\n10,80,5\n"), "q")
    assert times.tolist() == [0, 80] and "not column `time`" in doubts[0].message


def test_T_beside_another_rising_column_needs_a_name(tmp_path):
    path = saved(tmp_path, "Czas,T,power\n0,0,1\n10,80,5\n")
    with pytest.raises(InputError, match="the time may be `Czas` or `T`"):
        read_curve(path, "power")
    assert read_curve(path, "power", "Czas")[0].tolist() == [0, 10]


@pytest.mark.parametrize(
    ("span", "last", "warned"),
    [(Span(7200), 7200, 0), (Span(2), 2, 1), (Span(2, "h"), 2, 0), (Span(2, "min"), 120, 0)],
)
def test_hours_are_converted_unless_the_config_is_in_hours(tmp_path, span, last, warned):
    with collecting() as doubts:
        times, _ = read_curve(saved(tmp_path, "t [h],q\n0,1\n2,1\n"), "q", span=span)
    assert times.tolist() == [0, last] and len(doubts) == warned


def test_a_curve_runs_past_an_empty_cell_with_a_warning(tmp_path):
    with collecting() as doubts:
        curve = read_curve(saved(tmp_path, "t,a,b\n0,1,1\n1,,2\n2,3,3\n"), "a")
    assert np.array_equal(curve, [[0, 2], [1, 3]]) and "s.csv:3: column `a`" in doubts[0].message


def test_other_headings_units_gaps_and_totals_in_a_sensor_file(tmp_path):
    rows = "Max,1,10:00:00,5\nB,2,10:00:00,\nMax,1,10:00:02,7\nTotal,4,,12\n"
    path = saved(tmp_path, f"Name,Depth,Clock,T\n,mm,,K\n{rows}")
    found = read_sensors(path, 1, {"x": "Depth", "value": "T", "t": "Clock"}, Span(2))
    assert np.array_equal([found.points[:, 0], found.times, found.values], [[1, 1], [0, 2], [5, 7]])
    assert found.metres == [1e-3]


@pytest.mark.parametrize(
    ("last", "count"), [("Mean,1.33,5\nMin,1,4\nMax,2,6", 3), (",4,15", 3), ("Max,2,9", 4)]
)
def test_among_names_the_figures_tell_a_total_from_a_sensor(tmp_path, last, count):
    with collecting() as doubts:
        found = read_sensors(saved(tmp_path, f"id,x,value\na,1,4\nb,1,5\nc,2,6\n{last}\n"), 1)
    assert len(found.values) == count == 3 + len(doubts)


@pytest.mark.parametrize(("heading", "warned"), [("sigma", 1), ("Time (s)", 1), ("serial", 0)])
def test_a_column_that_should_count_is_named(tmp_path, heading, warned):
    with collecting() as doubts:
        found = read_sensors(saved(tmp_path, f"x,value,{heading}\n1,2,3\n2,3,4\n"), 1)
    assert found.times is None and [heading in it.message for it in doubts] == [True] * warned


def log(folder, text, end=60):
    """Each reading as point, time and value, and the warnings."""
    with collecting() as doubts:
        found = read_log(saved(folder, text), {"A": [1], "B": [2]}, None, Span(end))
    readings = zip(found.points[:, 0], found.times.round(9), found.values, strict=True)
    return sorted(readings), [doubt.message.partition("s.csv:")[2] for doubt in doubts]


READINGS = [(1, 0, 20), (1, 60, 21.5), (2, 0, 30), (2, 60, 31)]


@pytest.mark.parametrize(
    "text",
    [
        "Time (min),A (°C),B °C\n0,20,30\n1,21.5,31\n",
        "Zeit;A;B\nms;°C;°C\n0;20;30\n60000;21,5;31\nSumme;41,5;61\n",
        "Channels,A,B\nType,K,K\nScan,Seconds,A,B\n1,0,20,30\n2,60,21.5,31\nMean,30,20.75,30.5\n",
        "t,A,B\n0,20,30\n30,,NaN\n45,#N/A,---\n60,21.5,31\n,41.5,61\nEnd of log\n",
        "t,A,B,Event\n0 min,20 °C,30°C\n,,,Door open\n1 min,21.5 °C,31°C\n",
        "t,B,C,A\n60,31,x,21.5\n0,30,y,20\n",
        "TIMESTAMP,A,B\nTS,C,C\n,Avg,Avg\n2024-03-01 9:00,20,30\n2024-03-01 9:01,21.5,31\n",
        "Date,Time,A,B\n01/02/2024,11:59:30 PM,20,30\n01/03/2024,12:00:30 AM,21.5,31\n",
        "Time,Elapsed (s),A,B\n9:00:00,0,20,30\n9:01:01,60,21.5,31\n",
        "Date&Time,ms,A,B\n2024/03/01 9:00:00,500,20,30\n2024/03/01 9:01:00,500,21.5,31\n",
    ],
)
def test_logs_as_instruments_write_them(tmp_path, text):
    assert log(tmp_path, text) == (READINGS, [])


@pytest.mark.parametrize(
    "stamps",
    [
        ("23:59:30", "00:00:30"),
        ("09:00:00,25", "09:01:00,250"),
        ("09:00", "09:01"),
        ("00:00", "01:00"),
        ("59:30.0", "00:30.0"),
        ("31.12.2023 23:59:15", "01.01.2024 00:00:15"),
        ("2024-03-31T01:59:30+01:00", "2024-03-31T03:00:30+02:00"),
        ("1-Mar-24 9:00", "1-Mar-24 9:01"),
        ("1709283600", "1709283660"),
    ],
)
def test_clock_times_count_from_the_first_row(tmp_path, stamps):
    assert log(tmp_path, "Time;A;B\n{};20;30\n{};21,5;31\n".format(*stamps)) == (READINGS, [])


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("30,OPEN,\n60,21.5,31", "3: `OPEN` in column `A` is taken for a fault"),
        ("30,,-9999\n60,21.5,31", "3: `-9999` in column `B`"),
        ("30,9.9E+37,\n60,21.5,31", "3: `9.9E+37` in column `A`"),
        ("60,21.5,31\n61,1,1\n62,1,1", "4 and 1 more: the row is left out"),
        ("60,21.5,31\n0,,", "4: the time starts again"),
    ],
)
def test_what_a_log_leaves_out_is_named(tmp_path, rows, warning):
    readings, (found,) = log(tmp_path, f"t,A,B\n0,20,30\n{rows}\n")
    assert readings == READINGS and found.startswith(warning)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,A,C\n0,1,2\n", "1: the header has no column `B`; it has t, A, C"),
        ("Scan,A,B\n0,1,2\n", "1: no column is clearly the time"),
        ("t,A,B\n0,1,2\n1,2o,3\n", "3: column `A` needs a number, not `2o`"),
        ("t,A,B\n0,1,2\n,5,3\n", "3: column `t` needs a number, not nothing"),
        ("t,A,B\n0 s,1,2\n1 min,5,3\n", "3: column `t` needs a number, not `1 min`"),
        ("t,A,B\n0,1,\n1,2,\n", "1: column `B` has no reading"),
        ("t,A,B\n70,1,2\n80,1,2\n", "1: the times from 70 to 80 miss the run"),
        ("t,A,B\n9:00:00,1,2\n9:61:00,1,2\n", "3: column `t` needs a date or a clock time"),
        ("t,A,B\n01/02/2024,1,2\n01/03/2024,1,2\n", "1: `01/03/2024` in column `t` is ambiguous"),
    ],
)
def test_mistakes_in_a_log_name_their_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"s.csv:{message}"):
        log(tmp_path, text)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=4),
    st.sampled_from([",.", ";,", "\t.", " ."]),
)
def test_numbers_survive(tmp_path_factory, numbers, marks):
    rows = ["x|value", *(f"1|{number!r}" for number in numbers)]
    text = "\n".join(rows).translate(str.maketrans("|.", marks))
    assert read_sensors(saved(tmp_path_factory.getbasetemp(), text), 1).values.tolist() == numbers
