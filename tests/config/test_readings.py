"""Which cells of a CSV file are readings, and their units."""

import pytest

from pdectl.runtime.errors import InputError

NOISY = [20.1, 20.3, 19.9, 20.2, 20.0, 20.4]


def rows(values, heading="A"):
    return "\n".join([f"t,{heading}", *(f"{t},{value}" for t, value in enumerate(values))])


def with_cell(cell, values=NOISY, count=1):
    return rows([*values[:2], *[cell] * count, *values[2:]])


@pytest.mark.parametrize("cell", ["-9999", "-7999", "-999.9", "-32768", "-9.9E+37"])
@pytest.mark.parametrize("values", [NOISY, [20] * 3])
def test_an_instruments_code_is_a_gap(sheets, cell, values):
    for read in (sheets.table, sheets.log):
        assert read(with_cell(cell, values))[1] == values
        (warning,) = sheets.warnings
        assert warning.startswith(f"4: `{cell}` in column `A` is taken for a fault")


@pytest.mark.parametrize("cell", ["OPEN", "9999", "9.9E+37", "#DIV/0!"])
def test_what_is_a_gap_in_a_log_is_refused_in_a_table(sheets, cell):
    assert sheets.log(with_cell(cell))[1] == NOISY and len(sheets.warnings) == 1
    with pytest.raises(InputError, match="s.csv:4: .*`missing`"):
        sheets.table(with_cell(cell))


@pytest.mark.parametrize(
    ("cell", "values", "count"),
    [
        (85, NOISY, 1),
        (-127, NOISY, 3),
        (850, [20] * 9, 1),
        (1e6, [20] * 3, 1),
        (-888, [20] * 3, 1),
        (-8888, [20] * 9, 2),
    ],
)
def test_an_outlier_is_refused_until_a_key_settles_it(sheets, cell, values, count):
    text = with_cell(cell, values, count)
    for read in (sheets.table, sheets.log):
        with pytest.raises(InputError, match="s.csv:4: .* is far outside .*`missing`.*`outliers"):
            read(text)
        assert read(text, missing=[cell])[1] == read(text, outliers="drop")[1] == values
        assert read(text, outliers="keep")[1].count(cell) == count and not sheets.warnings


def test_outliers_on_both_sides_and_a_dropout(sheets):
    furnace = [800, 802, 0, 799, 801, 5000, 803, 800]
    assert sheets.log(rows(furnace), outliers="drop")[1] == [800, 802, 799, 801, 803, 800]


@pytest.mark.parametrize("cells", [[-888], [5000], [9e5, 8e5]])
def test_an_outlier_on_a_ramp(sheets, cells):
    ramp = list(range(20, 600, 20))
    for read in (sheets.table, sheets.log):
        assert read(rows([*ramp[:9], *cells, *ramp[9:]]), outliers="drop")[1] == ramp


@pytest.mark.parametrize(
    "values",
    [
        [20, 20, 20, 100, 45, 30, 25, 22, 21],
        [20, 20, 20, 20, 60, 80, 50, 20.5, 20],
        [0, 0, 0, 0, 0, 1, 2, 1, 0],
        [800, 300, 60, 21, 20, 20, 20, 20, 20],
        [20, 20, 20, 20, 20, 45, 70, 95],
        [900, 950, 999.9, 1050, 1100],
        [1, 10, 100, 1000, 10000],
    ],
)
def test_a_steep_curve_is_no_outlier(sheets, values):
    for read in (sheets.table, sheets.log):
        assert read(rows(values))[1] == values and not sheets.warnings


@pytest.mark.parametrize(
    ("values", "warned"),
    [
        ([20, 800, 20], 0),
        ([1200, 20, 1500, 1400], 0),
        ([0, 0, 5000, 0], 0),
        ([20, 20, 20, 800, 800, 20, 20], 0),
        ([0.1, 0.2, 0.0, 0.1, 500.2, 499.8, 500.1, 0.1, 0.2], 0),
        ([20, 20, 800, 20], 1),
        ([20, 1e6, 22], 1),
        ([20, 20, 20, 88888, 88888, 20, 20], 1),
        ([0] * 9 + [5000, 0], 1),
    ],
)
def test_a_schedule_keeps_its_pulses(sheets, values, warned):
    assert sheets.table(rows(values))[1] == values and len(sheets.warnings) == warned


def test_a_material_keeps_its_latent_heat_and_loses_a_code(sheets):
    found = sheets.table(rows([2, 2.1, 90, 2.2, -9999, 2.3]), by="state")
    assert found == [[0, 1, 2, 3, 5], [2, 2.1, 90, 2.2, 2.3]] and len(sheets.warnings) == 2


def test_a_code_in_a_repeated_row_is_a_gap_too(sheets):
    assert sheets.table("t,A\n0,1\n1,-9999\n2,3\n1,-9999\n2,3\n3,4\n") == [[0, 2, 3], [1, 3, 4]]


def test_a_dead_channel_is_refused(sheets):
    with pytest.raises(InputError, match="column `A` has no reading"):
        sheets.log(rows([-9999] * 3))


def test_codes_and_outliers_among_sensors(sheets):
    text = "x,value\n0,20\n1,21\n2,{}\n3,80\n4,22\n"
    assert sheets.sensors(text.format(-9999)).points[:, 0].tolist() == [0, 1, 3, 4]
    assert len(sheets.sensors("x,value\n0,0\n1,0\n2,0\n3,0\n4,0.3\n5,0.5\n").values) == 6
    with pytest.raises(InputError, match="4: `8500` in column `value` is far outside"):
        sheets.sensors(text.format(8500))


def test_declared_codes_are_gaps_without_a_warning(sheets):
    for read in (sheets.table, sheets.log):
        assert read(rows([1, "E01", 0, "NaN", 2]), missing=[0, "e01", "nan"]) == [[0, 4], [1, 2]]
        assert not sheets.warnings


def test_an_empty_cell_and_rows_beyond_the_run_are_named(sheets):
    assert sheets.table("t,A,B\n0,1,1\n1,,2\n1.5,NAN,2\n2,3,3\n") == [[0, 2], [1, 3]]
    assert sheets.warnings[0].startswith("3 and 1 more: column `A` has no value")
    assert sheets.log(rows([1, 2, 3, 4]), end=1) == [[0, 1], [1, 2]]
    assert sheets.warnings[0].startswith("4 and 1 more: the row is left out")


@pytest.mark.parametrize(
    ("heading", "length", "x"),
    [("x (cm)", "m", 0.05), ("x_mm", "mm", 5), ("x [in]", "mm", 127), ("x", "mm", 5)],
)
def test_coordinates_are_converted_to_the_meshs_unit(sheets, heading, length, x):
    found = sheets.sensors(f"{heading},value\n5,1\n", config={"units": {"length": length}})
    assert found.points[0, 0] == pytest.approx(x, rel=1e-14)


def test_an_unknown_unit_of_length_is_refused(sheets):
    with pytest.raises(InputError, match="from `px` to `m`; .* `units.length`"):
        sheets.sensors("x (px),value\n5,1\n")


def test_states_are_converted_to_the_states_unit(sheets):
    celsius = {"units": {"state": "°C"}}
    text = "t,A (°F),B [K],C_f\n0,212,273.15,5\n"
    assert sheets.log(text, ["A", "B", "C_f"], config=celsius)[1] == [100, 0, 5]
    assert sheets.table(text, config=celsius)[1] == [100]
    assert sheets.table("T (K),A (K)\n373.15,7\n", by="state", config=celsius) == [[100], [7]]
    found = sheets.sensors("x,value (°F),s\n0,32,9\n", config=celsius, columns={"sigma": "s"})
    assert [*found.values, *found.weights] == pytest.approx([0, 1 / 25], abs=1e-12)


def test_states_in_several_units_need_the_configs(sheets):
    with pytest.raises(InputError, match="unlike column `B .K.` of s.csv; .* `units.state`"):
        sheets.log("t,A (°F),B (K)\n0,1,2\n", "AB")
    ambient = {"table": sheets.saved("t,A (°F)\n0,68\n", "air.csv"), "column": "A"}
    walls = {"boundary_conditions": {"where": "xmin", "robin": 1, "ambient": ambient}}
    with pytest.raises(InputError, match="of air.csv; .* `units.state`"):
        sheets.log("t,A (°C)\n0,1\n", config=walls)
    assert sheets.log("t,A (top),B (base)\n0,1,2\n", "AB")[1] == [1, 2]


def test_a_unit_is_part_of_the_problem_only_where_it_converts(sheets):
    def fingerprint(state):
        term = {"log": sheets.saved("t,A (°C)\n0,1\n"), "channels": {"A": [0]}}
        return sheets.case(objective=term, units={"state": state}).fingerprint()

    assert fingerprint(None) == fingerprint("°C") != fingerprint("K")


@pytest.mark.parametrize("channel", [3, "Temp, °F"])
def test_a_heading_may_hold_a_zone_and_a_remark_after_its_unit(sheets, channel):
    text = '"#","Date Time, GMT+01:00","Temp, °F (S/N: 7)"\n1,8:00:00,32\n2,8:01:00,212\n'
    assert sheets.log(text, [channel], config={"units": {"state": "°C"}}) == [[0, 60], [0, 100]]


def test_fortrans_exponents(sheets):
    assert sheets.table("t A\n0.0D+00 1.5D-01\n6.0D+01 2.0d+00\n") == [[0, 60], [0.15, 2]]
