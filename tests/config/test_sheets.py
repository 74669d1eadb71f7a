"""The layout of CSV files: separators, headers, columns and totals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdectl.config import load
from pdectl.runtime.errors import InputError
from support.sheets import Sheets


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
        "#x, y, value\n0.5 1 1234.5\n#9 9 9\n0 -2 3\n",
        "id,x,y,value\n#1,0.5,1,1234.5\n#2,0,-2,3\n",
        "0.5,1,1234.5\n0,-2,3\n",
        "x,y,value\n0.5,1,1234.5\nx,y,value\n0,-2,3\n",
    ],
)
def test_sensors_as_spreadsheets_save_them(sheets, text, encoding):
    sensors = sheets.sensors(text, 2, encoding=encoding)
    assert sensors.points.tolist() == [[0.5, 1], [0, -2]]
    assert sensors.values.tolist() == [1234.5, 3]
    assert sensors.weights is None and sensors.times is None


def test_optional_columns(sheets):
    sensors = sheets.sensors("T,x,Weight,value\n1,2,3,4\n", end=1)
    assert (sensors.times, sensors.weights, sensors.points.shape) == ([1], [3], (1, 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "1: the file is empty"),
        ("x,value\n", "1: there are no rows"),
        ("title\nx,valeu\n1,2\n", "2: the header has no column `value`; is it `valeu`"),
        ("x,value,value\n1,2,3\n", "1: more than one column"),
        ("x,value,weights\n1,2,3\n", "1: is `weights` the column `weight`"),
        ("x,value,Tiem (s)\n1,2,3\n", "1: is `Tiem` the column `t`"),
        ("x,value\n1,2\n\n0,5,2\n", "4: the row has more cells"),
        ("x,value\n1,2\n,3\n", "3: column `x` needs a number, not nothing"),
        ("x,value\n1,2\n#N/A,2\n", "3: column `x` needs a number"),
        ("x,value\n1,nan\n", "1: column `value` has no reading"),
        ("x,valeu\n1,2\n", "1: the header has no column `value`"),
        ("1,2,3\n2,3,4\n", "1: there is no header; give the positions in `columns`"),
        ("x,value,sigma\n1,2,3\n2,3,4\n", "1: column `sigma` looks as if .* `ignore`"),
        ("x,value,Time (s)\n1,2,3\n2,3,4\n", "1: column `Time .s.` is a time, .* `ignore`"),
        ("id,x,value\na,1,4\nb,1,5\nMax,3,9\n", "4: `Max` may be a name .* `lines: .2, 4.`"),
        ("x;value\n1;1.234\n", "2: `1.234` is ambiguous"),
        ("x\tvalue\n1\t1,234\n", "2: `1,234` is ambiguous"),
        ("x;value\n0,5;1\n1;2.5\n", "3: `2.5` and `0,5` mix"),
        ("x,y,value\n1,2,3\n", "2: `y` must be 0, as the mesh is 1D"),
        ("x,value,weight\n1,2,-3\n", "2: `weight` must not be negative"),
        ("PK\x03\x04", " the file is not text"),
    ],
)
def test_mistakes_name_their_line(sheets, text, message):
    with pytest.raises(InputError, match=f"s.csv:{message}"):
        sheets.sensors(text)


def test_a_column_that_looks_as_if_it_counts_is_heeded_or_left_out(sheets):
    text = "x,value,sigma,Time,serial\n1,2,0.5,0,7\n2,3,2,1,8\n"
    assert sheets.sensors(text, ignore=["sigma", "Time"]).weights is None
    found = sheets.sensors(text, ignore=4, columns={"sigma": "sigma"})
    assert found.weights.tolist() == [4, 0.25] and found.times is None and not sheets.warnings


def test_a_coordinate_is_not_also_another_role(sheets):
    with pytest.raises(InputError, match="column `y` has another role; name the one for `y`"):
        sheets.sensors("r,y,value\n1,2,3\n", 2, columns={"x": "y"})


def test_a_file_is_read_again_once_it_is_edited(sheets):
    assert [sheets.table(f"t,A\n0,{value}\n")[1] for value in (1, 2, 1)] == [[1], [2], [1]]


def test_a_curve_is_sorted_and_tells_t_from_T(sheets):
    assert sheets.table("T [K];t [s]\n300;2\n280,5;0\n300;2\n", "T", 2) == [[0, 2], [280.5, 300]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,T\n0,1\n0,2\n0,3\n", "this time came earlier"),
        ("step,T\n0,1\n", "1: no column is clearly the time"),
        ("time,elapsed,T\n0,0,1\n1,5,2\n", "1: the time may be column `time` or column `elapsed`"),
        ("time,t,T\n0,0,1\n10,80,5\n", "1: the time may be .* in `time`"),
        ("t,T\n0,1\n1,off\n2,3\n", "3: column `T` needs a number, .* `missing`"),
        ("0,1,2\n1,2,3\n", "1: there is no header with `T`; give each column by its position"),
    ],
)
def test_an_ambiguous_curve_is_refused(sheets, text, message):
    with pytest.raises(InputError, match=message):
        sheets.table(text, "T")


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
def test_a_temperature_is_not_taken_for_the_time(sheets, text):
    assert sheets.table(text, "power", 10) == [[0, 10], [1, 5]]


def test_T_beside_another_rising_column_needs_a_name(sheets):
    text = "Czas,T,power\n0,0,1\n10,80,5\n"
    with pytest.raises(InputError, match="the time may be column `Czas` or column `T`"):
        sheets.table(text, "power")
    assert sheets.table(text, "power", time="Czas")[0] == [0, 10]


@pytest.mark.parametrize(
    "top",
    ["", "Run 3\n\n", "Interval,60\nZeit (s),P,Q\n", "# a, b, c\n", "Nr,7,8,9\nt,p,q\ns,m,W\n"],
)
def test_columns_by_position(sheets, top):
    text = f"{top}0,9,20\n60,8,21\n120,7,19\n"
    expected = [[0, 60, 120], [20, 21, 19]]
    assert sheets.table(text, 3, time=1) == sheets.log(text, [3], 120, time=1) == expected
    found = sheets.sensors(text, end=120, columns={"t": 1, "x": 2, "value": 3})
    assert [found.times.tolist(), found.values.tolist()] == expected


def test_two_columns_without_a_header_are_the_time_and_the_value(sheets):
    assert sheets.log("1.0 -0.10\n2.0 -0.19\n") == [[1, 2], [-0.1, -0.19]]
    assert sheets.table("20;50\n100;40\n", by="state") == [[20, 100], [50, 40]]


def test_a_number_may_be_a_heading(sheets):
    assert sheets.log("t,101,102\n0,5,6\n", [102]) == [[0], [6]]
    assert sheets.log("t,1,2\n0,5,6\n", ["2"]) == [[0], [6]]
    with pytest.raises(InputError, match="2 is both a position and a heading"):
        sheets.log("t,1,2\n0,5,6\n", [2])


def test_a_stored_config_keeps_positions_and_keys(sheets):
    keys = {"time": 1, "format": "%H:%M", "zone": "+01:00", "missing": [-1, "off"], "lines": [1, 9]}
    term = {"log": sheets.saved("9:00,1\n"), "channels": {2: [0], "3": [1]}} | keys
    case = sheets.case(clock={"start": "09:00"}, objective=term)
    again = load(sheets.saved(case.dump(), "again.yaml"))
    assert again.settings.files == case.settings.files
    assert again.settings.objective[0].source.columns == (("2", 2), ("3", "3"))


def test_other_headings_units_gaps_and_totals_in_a_sensor_file(sheets):
    rows = "Max,1,10:00:00,5\nB,2,10:00:00,\nMax,1,10:00:02,7\nTotal,4,,12\n"
    columns = {"x": "Depth", "value": "T", "t": "Clock"}
    found = sheets.sensors(f"Name,Depth,Clock,T\n,mm,,K\n{rows}", end=2, columns=columns)
    expected = [[1e-3, 1e-3], [0, 2], [5, 7]]
    assert np.array_equal([found.points[:, 0], found.times, found.values], expected)


@pytest.mark.parametrize(
    ("last", "lines", "count"),
    [("Mean,1.33,5\nMin,1,4\nMax,2,6", None, 3), (",4,15", None, 3), ("Max,2,9", [2, 5], 4)],
)
def test_among_names_the_figures_tell_a_total_from_a_sensor(sheets, last, lines, count):
    found = sheets.sensors(f"id,x,value\na,1,4\nb,1,5\nc,2,6\n{last}\n", lines=lines)
    assert len(found.values) == count


@pytest.mark.parametrize(
    "text",
    [
        "Time (min),A (°C),B °C\n0,20,30\n1,21.5,31\n",
        "Zeit;A;B\nms;°C;°C\n0;20;30\n60000;21,5;31\nSumme;41,5;61\n",
        "Channels,A,B\nType,K,K\nScan,Seconds,A,B\n1,0,20,30\n2,60,21.5,31\nMean,30,20.75,30.5\n",
        "t,A,B\n0,20,30\n30,,NaN\n45,#N/A,---\n60,21.5,31\n,41.5,61\nEnd of log\n",
        "t,A,B,Event\n0 min,20 °C,30°C\n,,,Door open\n1 min,21.5 °C,31°C\n",
        "# time (min), A (m), B (m)\n0 20 30\n1 21.5 31\n",
        "% Model: rod\n% Time (min)   A (deg C)   B (deg C)\n0  20 30\n1  21.5 31\n",
        "#Time;A;B\n#min;K;K\n0;20;30\n1;21,5;31\n",
        "TIME MIN|a（°C）|b（℃）\n\n0|20|30\n||\n1|21.5|31",
        "Date,Time,AM/PM,A,B\n3/1/2024,12:59:30,PM,20,30\n3/1/2024,1:00:30,PM,21.5,31\n",
        "Date,Time,A,B\n1.3.24,23:59:00,20,30\n,24:00:00,21.5,31\n",
        "#\tTime\tA\tB\n0\t20\t30\n60\t21.5\t31\n",
        "#,Time,A,B\n1,0,20,30\n2,60,21.5,31\n",
        "# time A B\n# min K K\n0 20 30\n1 21.5 31\n",
        "# time, A, B\nTime,A,B\nmin,,\n# door shut, fan on\n0,20,30\n1,21.5,31\n",
        "t,B,C,A\n60,31,x,21.5\n0,30,y,20\n",
        "TIMESTAMP,A,B\nTS,C,C\n,Avg,Avg\n2024-03-01 9:00,20,30\n2024-03-01 9:01,21.5,31\n",
        "Date,Time,A,B\n01/13/2024,11:59:30 PM,20,30\n01/14/2024,12:00:30 AM,21.5,31\n",
        "Time,Elapsed (s),A,B\n9:00:00,0,20,30\n9:01:01,60,21.5,31\n",
        "Date&Time,ms,A,B\n2024/03/01 9:00:00,500,20,30\n2024/03/01 9:01:00,500,21.5,31\n",
    ],
)
def test_logs_as_instruments_write_them(sheets, text):
    assert sheets.log(text, "AB") == [[0, 60, 0, 60], [20, 21.5, 30, 31]] and not sheets.warnings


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
        ("t,A,B\n9:00:00,1,2\n9:61:00,1,2\n", "3: `9:61:00` is no date or clock time"),
    ],
)
def test_mistakes_in_a_log_name_their_line(sheets, text, message):
    with pytest.raises(InputError, match=f"s.csv:{message}"):
        sheets.log(text, "AB")


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=4),
    st.sampled_from([",.", ";,", "\t.", " ."]),
)
def test_numbers_survive(tmp_path_factory, numbers, marks):
    rows = ["x|value", *(f"1|{number!r}" for number in numbers)]
    text = "\n".join(rows).translate(str.maketrans("|.", marks))
    found = Sheets(tmp_path_factory.getbasetemp()).sensors(text, outliers="keep")
    assert found.values.tolist() == numbers
