"""Dates, clock times and units of time in CSV files, and the clock that the files share."""

from datetime import UTC, datetime

import pytest

from pdectl.runtime.errors import InputError

BERLIN = {"zone": "Europe/Berlin"}


def rows(stamps, heading="Time", column="A"):
    lines = [f"{stamp};{20 + n}" for n, stamp in enumerate(stamps.split("|"))]
    return "\n".join([f"{heading};{column}", *lines])


@pytest.mark.parametrize(
    ("stamps", "keys", "times"),
    [
        ("23:59:30|00:00:30", {}, [0, 60]),
        ("09:00:00,25|09:01:00,250", {}, [0, 60]),
        ("09:00:00:250|09:00:01:500", {}, [0, 1.25]),
        ("09:00|09:01", {"format": "%H:%M"}, [0, 60]),
        ("09:00|09:01", {"format": "%M:%S"}, [0, 1]),
        ("09.00.30|09.01.00", {"format": "%H.%M.%S"}, [0, 30]),
        ("59:30.0|00:30.0", {}, [0, 60]),
        ("0:00:30|0:01:00|25:00:00", {}, [30, 60, 90000]),
        ("0:10:00|0:10:30", {"format": "elapsed"}, [600, 630]),
        ("11:59 AM|12:30 p.m.|1:00 PM", {}, [0, 1860, 3660]),
        ("08:00:00|12:00:00|16:00:00|08:05:00|12:05:00", {}, [0, 14400, 28800, 86700, 101100]),
        ("08:00:00|09:00:00|08:30:00", {"restart": "next-day"}, [0, 3600, 88200]),
        ("31.12.2023 23:59:15|01.01.2024 00:00:15", {}, [0, 60]),
        ("2024-03-01 23:59:00|2024-03-01 24:00:00|2024-03-02 00:01:00", {}, [0, 60, 120]),
        ("2024-03-31T01:59:30+01:00|2024-03-31T03:00:30+02:00", {}, [0, 60]),
        ("2024-03-01 10:00 UTC+1|2024-03-01 09:01Z", {}, [0, 60]),
        ("20240301 09:30:00:250Z|20240301 09:31:00:500Z", {}, [0, 60.25]),
        ("[09:30:00]|[09:31:00]", {"format": "[%H:%M:%S]"}, [0, 60]),
        ("2024 1 Oct 23:59|2024 1 Oct 24:00", {"format": "%Y %d %b %H:%M"}, [0, 60]),
        ("20240301T093000|20240301T093100", {}, [0, 60]),
        ("1-Mar-24 9:00|2-Mar-24 9:00", {}, [0, 86400]),
        ("28 February 2024|March 1, 2024", {}, [0, 172800]),
        ("Fri Mar 1 09:30:00 CET 2024|Sat Mar 2 09:30:00 CET 2024", {}, [0, 86400]),
        ("01/02/2024 08:00|01/02/2024 12:00", {}, [0, 14400]),
        ("12/01/2024|13/01/2024", {}, [0, 86400]),
        ("01/02/2024 08:00|01/03/2024 08:00", {"format": "%d/%m/%Y %H:%M"}, [0, 2505600]),
        ("01/02/2024 08:00|01/03/2024 08:00", {"format": "%m/%d/%Y"}, [0, 86400]),
        ("24-03-01 8:00|24-03-02 8:00", {"format": "%y-%m-%d"}, [0, 86400]),
        ("2024030108|2024030110", {"format": "%Y%m%d%H"}, [0, 7200]),
        ("45352,375|45352,5", {"format": "excel"}, [0, 10800]),
        ("2024-03-31 01:40:00|2024-03-31 03:00:00", {}, [0, 4800]),
        ("2024-03-31 01:40:00|2024-03-31 03:00:00", BERLIN, [0, 1200]),
        ("27.10.24 1:30|27.10.24 2:30|27.10.24 2:10|27.10.24 3:00", BERLIN, [0, 3600, 6000, 9000]),
        ("27.10.24 1:00|27.10.24 2:00|27.10.24 2:00", BERLIN, [0, 3600, 7200]),
        *((f"1709285400{z}|1709285460{z}", {}, [0, 60]) for z in ("", "000", "0" * 6, "0" * 9)),
        (f"1709285400{'0' * 9}|1709285460{'0' * 9}", {"unit": "ns"}, [0, 60]),
        ("1500000000|2000000000", {"unit": "ns"}, [1.5, 2]),
        ("1|2", {"unit": "min"}, [60, 120]),
    ],
)
def test_times_do_not_depend_on_the_run(sheets, stamps, keys, times):
    assert sheets.table(rows(stamps), end=1, **keys)[0] == times
    assert sheets.log(rows(stamps), end=1e7, **keys)[0] == times and not sheets.warnings


@pytest.mark.parametrize("end", [60, 86400, 3e6])
@pytest.mark.parametrize(
    ("stamps", "keys", "message"),
    [
        ("01/02/2024 08:00|01/03/2024 08:00", {}, "2: .* order of day, month and year .*`format"),
        ("09:00|09:01", {}, "3: `09:01` may count hours or minutes; give `format"),
        ("1/2/2024|13/2/2024|2/3/2024|3/14/2024", {}, "5: `3/14/2024` changes the order .* line 3"),
        ("1/2/2024|13/2/2024", {"format": "%m/%d/%Y"}, "3: `13/2/2024` is no date .* `format`"),
        ("45352,375|45352,5", {}, "2: .* may be a date; give `format: excel`"),
        ("1709285400", {"format": "excel"}, "2: .* is no date; check `format`"),
        ("2024030108|2024030110", {}, "2: .* may be a date; give a `format`"),
        ("1.3.24 9:00 CET|1.4.24 9:00 CEST", {}, "3: .* changes the time zone; .* `zone`"),
        ("2024-03-31 01:40|2024-03-31 02:20", BERLIN, "2: .* does not exist in Europe/Berlin"),
        ("27.10.24 1:30|27.10.24 2:30", BERLIN, "2: .* comes twice in Europe/Berlin"),
        ("9:00:00|9:01:00", BERLIN, "2: .* `zone` needs a date"),
        ("0|10|20|5|15|25", {}, "5: the time starts again .* `lines: .2, 4.`"),
        ("0:00:00|0:10:00|0:20:00|0:00:05|0:10:05", {}, "5: the time starts again"),
        ("|".join(f"27.10.24 2:{m}" for m in (10, 30, 50, 15, 35)), {}, "5: .* again .* `zone`"),
        ("14:00:00|16:00:00|8:00:00|9:00:00", {}, "4: the time starts again .* next-day"),
        ("11:00:00|12:00:00|12:59:00|1:00:00|2:00:00", {}, "5: the time starts again"),
    ],
)
def test_what_can_mean_two_things_is_refused_with_its_key(sheets, end, stamps, keys, message):
    for read in (sheets.table, sheets.log):
        with pytest.raises(InputError, match=f"s.csv:{message}"):
            read(rows(stamps), end=end, **keys)


def test_a_log_whose_time_starts_again_is_settled_by_a_key(sheets):
    text = "t,A\n0,1\n10,2\n0,3\n10,4\n"
    with pytest.raises(InputError, match="4: the time starts again"):
        sheets.log(text)
    assert sheets.log(text, lines=[4, 5]) == [[0, 10], [3, 4]]
    assert sheets.log(text, restart="merge") == [[0, 0, 10, 10], [1, 3, 2, 4]]


@pytest.mark.parametrize(
    "text",
    [
        "t,A\n0,1\n10,2\n20,3\n10,2\n20,3\n30,4\n",
        "t,A\n20,3\n30,4\n0,1\n10,2\n",
        "t,A\n00:00:15,4\n00:00:05,3\n23:59:55,2\n23:59:45,1\n",
    ],
)
def test_overlapping_downloads_and_other_orders_are_one_run(sheets, text):
    assert sheets.log(text) == sheets.table(text) == [[0, 10, 20, 30], [1, 2, 3, 4]]


def test_each_sensor_has_its_own_midnight(sheets):
    text = "x,t,value\n0,8:00:00,1\n0,22:00:00,1\n0,1:00:00,1\n1,8:00:00,1\n1,22:00:00,1\n"
    assert (sheets.sensors(text, end=1e5).times / 3600).tolist() == [0, 14, 17, 0, 14]


@pytest.mark.parametrize(
    ("end", "config", "last"),
    [
        (7200, {}, 7200),
        (60, {}, 7200),
        (2, {"clock": {"unit": "h"}}, 2),
        (2, {"clock": {"unit": "min"}}, 120),
        (2, {"clock": {"unit": "s"}}, 7200),
        (2, {"units": {"time": "hours"}}, 2),
    ],
)
def test_a_stated_unit_of_time_is_heeded(sheets, end, config, last):
    assert sheets.table("t [h],A\n0,1\n2,1\n", end=end, config=config)[0] == [0, last]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t [h],A\n0,1\n2,1\n", "give the config's own unit as `time.unit`"),
        ("t [jours],A\n0,1\n2,1\n", "is `jours` the unit .* `unit`"),
        ("# The level of the tank against time (min)\n0 1\n2 1\n", "is `min` the unit .* `unit`"),
    ],
)
def test_an_unclear_unit_of_time_is_refused(sheets, text, message):
    with pytest.raises(InputError, match=message):
        sheets.table(text, end=2)


def two_files(sheets, table, log, start=None, table_keys=None, log_keys=None):
    """The first time of each."""
    source = {"table": sheets.saved(table, "p.csv"), "column": "A"} | (table_keys or {})
    term = {"log": sheets.saved(log), "channels": {"A": [0]}} | (log_keys or {})
    settings = sheets.case(
        1, 1e7, {"start": start}, pde={"source": source}, objective=term
    ).settings
    times, _ = sheets.read(settings, settings.pde.source)
    return times[0], sheets.read(settings, settings.objective[0], 1).times[0]


DAY = "2024-03-01"


@pytest.mark.parametrize(
    ("table", "log", "keys", "firsts"),
    [
        ("9:20:00|9:35:00", "9:22:00|9:30:00", {}, (0, 120)),
        ("9:22:00|9:35:00", "9:20:00|9:30:00", {}, (120, 0)),
        ("9:20:00|9:35:00", "9:22:00|9:30:00", {"start": "09:21"}, (-60, 60)),
        ("9:20:00|9:35:00", "9:22:00|9:30:00", {"start": f"{DAY} 9:21"}, (-60, 60)),
        ("23:50:00|0:30:00", "0:10:00|0:10:30", {}, (0, 1200)),
        ("23:50:00|0:30:00", "0:10:00|0:10:30", {"start": "0:00"}, (-600, 600)),
        ("8:00:00|23:00:00", "21:00:00|22:00:00", {}, (0, 46800)),
        ("0|900", "9:22:00|9:30:00", {}, (0, 0)),
        ("0|900", "9:22:00|9:30:00", {"start": "9:20"}, (0, 120)),
        (f"{DAY} 9:20|{DAY} 9:35", "9:22:00|9:30:00", {}, (0, 120)),
        (f"{DAY} 9:22|{DAY} 9:35", "9:20:00|9:30:00", {}, (120, 0)),
        (f"{DAY} 9:20|{DAY} 9:35", "1.3.2024 9:22|1.3.2024 9:30", {"start": "9:21"}, (-60, 60)),
        ("2024-02-29|2024-03-03", "9:00:00|9:30:00", {"start": DAY}, (-86400, 32400)),
        ("1/3/2024 9:20|1/3/2024 9:35", "1/3/2024 9:22|1/3/2024 9:30", {}, (0, 120)),
        (f"{DAY} 8:20Z|{DAY} 8:35Z", f"{DAY} 9:22|{DAY} 9:30", {"log_keys": BERLIN}, (0, 120)),
        (f"{DAY} 8:20Z|{DAY} 8:35Z", "9:22:00|9:30:00", {"log_keys": BERLIN}, (0, 120)),
        ("1709281200|1709282100", f"{DAY} 9:22+01:00", {"start": f"{DAY} 9:21"}, (-60, 60)),
        ("1709281200|1709282100", "120", {"start": "9:21", "table_keys": BERLIN}, (-60, 120)),
        (
            "1709281200|1709282100",
            "0",
            {"start": datetime(2024, 3, 1, 8, 21, tzinfo=UTC)},
            (-60, 0),
        ),
    ],
)
def test_all_files_share_one_clock(sheets, table, log, keys, firsts):
    assert two_files(sheets, rows(table), rows(log), **keys) == firsts


@pytest.mark.parametrize(
    ("table", "log", "start", "message"),
    [
        (f"{DAY} 8:20Z", f"{DAY} 9:22", None, "s.csv:2: .* no time zone .* give its `zone`"),
        (f"{DAY} 8:20 CET", f"{DAY} 9:22 EST", None, "no time zone .* give its `zone`"),
        (f"{DAY} 8:20", "0", f"{DAY} 8:20Z", "p.csv:2: .* with `time.start`; give its `zone`"),
        ("1709281200", "0", f"{DAY} 9:21", "do not tell the zone of `time.start`"),
        (f"{DAY} 8:20", "1/3/2024 9:22", None, "s.csv:2: .* order of day, month and year"),
        ("1/3/2024 9:22", "0", f"{DAY} 8:20", "p.csv:2: .* order of day, month and year"),
        ("2024-02-29|2024-03-03", "9:00:00", None, "s.csv:2: .* has no date, .* `time.start`"),
        ("0", "0", "01/02/2024", "time.start: `01/02/2024` is not one clear date"),
    ],
)
def test_clocks_that_cannot_be_compared_are_refused(sheets, table, log, start, message):
    with pytest.raises(InputError, match=message):
        two_files(sheets, rows(table), rows(log), start)


def test_a_counter_does_not_hide_a_shared_clock(sheets):
    table, log = rows("9:20:00|9:35:00"), "t,Clock,A\n0,9:22:00,1\n60,9:23:00,2\n"
    with pytest.raises(InputError, match="may be column `t` or column `Clock`; .* `time`"):
        two_files(sheets, table, log)
    assert two_files(sheets, table, log, log_keys={"time": "Clock"}) == (0, 120)
    assert two_files(sheets, table, log, "9:22") == (-120, 0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"zone": "Europe/Berln"}, "zone: there is no time zone"),
        ({"unit": "K"}, "unit: cannot be `K`"),
        ({"format": "dd/mm/yyyy"}, "format: cannot be"),
        ({"format": "%d/%Q"}, "format: cannot be"),
        ({"lines": [5, 2]}, "lines: needs the first and the last"),
        ({"by": "state", "zone": "UTC"}, "zone: has no effect"),
    ],
)
def test_mistaken_keys(sheets, keys, message):
    with pytest.raises(InputError, match=message):
        sheets.table("t,A\n0,1\n", **keys)
