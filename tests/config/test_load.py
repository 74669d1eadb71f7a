import copy
import json
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from pdectl.config import Choice, FileField, PerRegion, Span, Table, load, schema, solver_settings
from pdectl.config.reference import reference
from pdectl.runtime.errors import InputError

ROOT = Path(__file__).parents[2]
BASE = {
    "mesh": "{box: {min: [0, 0], max: [1, 1], cells: 4}}",
    "objective": "{target: x}",
    "control": "{cost: 1e-2}",
}
FULL = """\
parameters: {n: 4, k: 2*n, r: sqrt(x^2 + y^2)}  # in °C
mesh:
  box: {min: [0, 0], max: [k, 1], cells: [n, 2], cell: quadrilateral}
  refine: 1
regions:
  table: {cells: r < 0.5}
  inlet: {facets: "near(x, 0)"}
pde:
  diffusion: {table: [[2, 0], [0, 1 + state^2]], default: k}
  convection: [1, y]
  nonlinearity: state^3
  source: {file: field.vtu, name: heat}
  capacity: {table: 2*k, default: 1}
boundary_conditions:
  - {where: inlet, dirichlet: t}
  - &wall {where: [ymin, ymax], robin: 5, ambient: 20}
  - {<<: *wall, where: xmax}
objective:
  - {target: {table: curve.csv, column: goal}, at: end}
  - {points: [[0.5, 0.5]], values: [1]}
  - {points: curve.csv}
  - {integrand: -state, where: boundary}
control: {where: table, space: amplitude, cost: 0, lower: -1, upper: k, sparsity: 1/k}
state: {lower: -inf, upper: .inf, penalty: 1.0e4}
time: {end: 1, steps: k, scheme: crank-nicolson}
discretization: {mass: consistent, stabilization: none}
solver:
  linear: {name: multigrid, cycle: W}
  start: {state: 1}
  petsc: {ksp_monitor: null, ksp_rtol: 1e-3, pc_type: "inf"}
exact: {state: r}
output: {directory: out, probes: [[0.5, 0.5]], checkpoint_seconds: 0}
"""
quick = settings(max_examples=120, deadline=None, derandomize=True, database=None)


def write(folder, text, encoding="utf-8"):
    (folder / "field.vtu").write_text("field")
    (folder / "curve.csv").write_text("t,goal\n1,5\n0,3\n")
    (folder / "case.yaml").write_bytes(text.encode(encoding))
    return folder / "case.yaml"


def config(**sections):
    """The given sections first, a line each, and then the required ones."""
    sections |= {name: text for name, text in BASE.items() if name not in sections}
    return "".join(f"{name}: {text}\n" for name, text in sections.items())


def mistakes(folder, text, *overrides):
    with pytest.raises(InputError) as caught:
        load(write(folder, text), overrides)
    return str(caught.value).replace(f"{folder}/", "").split("\n")


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    return load(write(tmp_path_factory.mktemp("full"), FULL))


def test_defaults(tmp_path):
    case = load(write(tmp_path, config()))
    s = case.settings
    assert (s.mesh.box.cells, s.mesh.box.cell, s.control.cost) == ((4, 4), "triangle", 0.01)
    assert (s.control.lower.constant, s.state.upper.constant) == (-np.inf, np.inf)
    assert s.objective[0].where == ("domain",) and s.time is None
    assert s.solver == solver_settings()
    assert case.output_directory == Path.cwd() / "results" / "case"


def test_every_form(full):
    s, folder = full.settings, full.path.parent
    assert (s.mesh.box.max, s.mesh.box.cells, s.time.steps) == ((8, 1), (4, 2), 8)
    assert s.control.sparsity == 0.125
    assert s.pde.diffusion.entries[0][1][1][1].names == {"state"}
    assert isinstance(s.pde.capacity, PerRegion) and s.pde.capacity.entries[0][1].constant == 16
    assert isinstance(s.pde.source, FileField) and s.pde.source.file == folder / "field.vtu"
    assert isinstance(s.objective[0].target, Table)
    assert np.array_equal(s.objective[0].target.read(Span(1)), [[0, 1], [3, 5]])
    assert (s.boundary_conditions[2].where, s.boundary_conditions[2].robin.constant) == (
        ("xmax",),
        5,
    )
    assert s.solver.linear == Choice("multigrid", {"cycle": "W"})
    assert full.output_directory == folder / "out"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings(tmp_path, full, encoding, end):
    case = load(write(tmp_path, FULL.replace("\n", end), encoding))
    assert case.fingerprint() == full.fingerprint()


@pytest.mark.parametrize(
    ("section", "text", "expected"),
    [
        ("contrl", "{}", "contrl: unknown key; did you mean `control`?"),
        ("cost", "1", "cost: unknown key; it belongs to the control"),
        ("control", "{cots: 1}", "control.cots: unknown key; did you mean `cost`?"),
        ("control", "{lower: 0}", "control.cost: is required"),
        ("control", "{cost: 1, cost: 2}", "control.cost: is given twice"),
        ("control", "{cost: 0,001}", "control.cost: a comma inside {...}"),
        ("control", "{cost: }", "control.cost: needs a value"),
        ("control", "{cost: -1}", "control.cost: must not be negative"),
        ("control", "{cost: .nan}", "control.cost: is not a number"),
        ("control", "{cost: true}", "control.cost: expected a number"),
        ("control", "{cost: x}", "control.cost: must be one number"),
        ("control", "{cost: 0, lower: 0}", "control.cost: 0 needs finite"),
        ("control", "{cost: 1, lower: 2, upper: 1}", "control.upper: the bounds cross"),
        ("control", "{cost: 1, lower: inf}", "control.lower: must be below inf"),
        ("control", "{cost: 1, space: nodel}", "control.space: cannot be `nodel`; did you mean"),
        ("control", "{cost: 1, type: dirichlet}", "control.where: is required"),
        ("control", "{cost: 1, where: zmax}", "control.where: there is no region `zmax`"),
        ("objective", "{target: max(x, y)}", "objective.target: a comma inside {...}"),
        ("objective", "{target: z}", "objective.target: `z` uses `z`, but the mesh is 2D"),
        ("objective", "{target: t}", "objective.target: `t` uses `t`, but"),
        ("objective", "{target: state}", "objective.target: `state` uses `state`"),
        ("objective", "{target: 1/0}", "objective.target: must be finite"),
        ("objective", "{target: field.vtu}", "objective.target: `field.vtu` looks like a file"),
        ("objective", "{target: 1, at: end}", "objective.at: needs a `time`"),
        ("objective", "{target: 1, weight: -1}", "objective.weight: must not be negative"),
        ("objective", "{target: 1, integrand: 1}", "objective.integrand: cannot stand beside"),
        ("objective", "[{weight: 1}]", "objective.0: needs one of"),
        ("objective", "{points: [[0, 0]], values: [1, 2]}", "objective.values: needs one number"),
        ("objective", "{points: [[0]], values: [1]}", "objective.points.0: needs 2 entries"),
        ("objective", "{points: curv.csv}", "objective.points: there is no file curv.csv; did"),
        ("pde", "{diffusion: 0}", "pde.diffusion: must be positive"),
        ("pde", "{diffusion: {domain: -1}}", "pde.diffusion.domain: must be positive"),
        ("pde", "{diffusion: [[1, 2], [2, 1]]}", "pde.diffusion: the matrix must be positive"),
        ("pde", "{diffusion: [1, 2]}", "pde.diffusion: a matrix is a list of rows"),
        ("pde", "{convection: [1, 2, 3]}", "pde.convection: needs 2 entries"),
        ("pde", "{convection: [0,01]}", "pde.convection: a comma splits a number"),
        ("pde", "{nonlinearity: y^3}", "pde.nonlinearity: does not use `state`"),
        ("pde", "{capacity: 2}", "pde.capacity: needs a `time`"),
        ("pde", "{source: {table: curve.csv, column: goal}}", "pde.source: a table is a curve"),
        ("pde", "{source: x[0]}", "not valid YAML"),
        ("pde", "!!python/object:os.getcwd {}", "YAML tags"),
        ("pde", "&a {source: *a}", "no complete anchor"),
        ("state", "{penalty: 1, lavrentiev: 1}", "state.lavrentiev: cannot stand beside"),
        ("boundary_conditions", "{where: xmin, ambient: 1}", "boundary_conditions.ambient: has no"),
        ("regions", "{a: {cells: x - 1}}", "regions.a.cells: `x - 1` is no condition"),
        ("parameters", "{x: 1}", "parameters.x: this name is built"),
        ("parameters", "{a: b, b: a}", "parameters.a: unknown name `b`"),
        ("mesh", "{box: {min: [0], max: [0], cells: 2}}", "mesh.box.max: must lie above"),
        ("mesh", "{box: {min: [0], max: [1], cells: 2.5}}", "mesh.box.cells: must be a whole"),
        ("mesh", "{disc: {size: 1}, file: field.vtu}", "mesh.file: cannot stand beside"),
        ("solver", "{linear: multgrid}", "solver.linear: cannot be `multgrid`; did you mean"),
        ("time", "{end: 1, steps: 0}", "time.steps: must be a whole number from 1"),
    ],
)
def test_one_mistake_gives_one_line(tmp_path, section, text, expected):
    (line,) = mistakes(tmp_path, config(**{section: text}))
    assert line.startswith(f"case.yaml:1: {expected}")


def test_all_mistakes_at_once_in_order(tmp_path):
    control = "\n  cost: 0,001\n  lower: 2\n  upper: 1\n  space: cellwise\n  profil: 1"
    text = config(state="{lavrentiev: 1}", control=control, objective="\n  - target: z")
    assert [line.split(": ")[:2] for line in mistakes(tmp_path, text)] == [
        ["case.yaml:1", "state.lavrentiev"],
        ["case.yaml:3", "control.cost"],
        ["case.yaml:5", "control.upper"],
        ["case.yaml:7", "control.profil"],
        ["case.yaml:9", "objective.0.target"],
    ]


LONG_TEXTS = f"\n  a: &a '1{' ' * 9000}'" + "".join(f"\n  b{n}: *a" for n in range(99))
ALIASES = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "case.yaml:1: a config needs"),
        ("mesh:\n\tfile: a.msh\n", "case.yaml:2: YAML does not allow a tab"),
        ("mesh: {}\n---\nmesh: {}\n", "case.yaml:3: a second document"),
        ('a: 1\nfile: "C:\\meshes"\n', "write paths with `/`"),
        (f"a: 1 {'#' * 200}\n\x07", "case.yaml:2: not valid YAML"),
        ("PK\x03\x04", "case.yaml: the file is not text"),
        ("#" * 300_000, "larger than the limit"),
        ("a: " + "[" * 100, "nested more than"),
        (ALIASES, "aliases expanded"),
        (config(parameters=LONG_TEXTS), "too many or too large"),
    ],
    ids=range(10),
)
def test_unreadable_or_beyond_the_limits(tmp_path, text, expected):
    (line,) = mistakes(tmp_path, text)
    assert expected in line


def test_overrides(tmp_path):
    path = write(tmp_path, config(solver="{linear: multigrid}", state="{penalty: 1}"))
    overrides = """objective.weight=2 solver.linear.cycle=V state.penalty=null time.end=null
        boundary_conditions.0.where=xmin boundary_conditions[0].robin=a parameters.a=3
        mesh.box.max.1=2 pde.convection=[1,2] control.upper=max(a,4)"""
    s = load(path, overrides.split()).settings
    assert (s.objective[0].weight.constant, s.boundary_conditions[0].robin.constant) == (2, 3)
    assert s.solver.linear == Choice("multigrid", {"cycle": "V"})
    assert (s.state.penalty, s.time, s.mesh.box.max) == (None, None, (1, 2))
    assert s.control.upper.constant == 4


@pytest.mark.parametrize(
    "override",
    [
        "cost",
        "control.cost=-1",
        "contrl.cost=1",
        "control.cost.a=1",
        "objective.5.at=end",
        "a=[",
        "time.end=1",
        "control.cost=",
    ],
)
def test_a_bad_override_is_named(tmp_path, override):
    (line,) = mistakes(tmp_path, config(), override)
    assert line.startswith(f"--set {override}: ")


def test_a_removed_region_is_missed(tmp_path):
    (line,) = mistakes(tmp_path, FULL, "regions.inlet=null")
    assert "boundary_conditions.0.where: there is no region `inlet`" in line


def test_dump_keeps_awkward_text(tmp_path):
    case = load(write(tmp_path, config()), [r'output.directory="a\_b: #1"', 'solver.petsc.a="1"'])
    assert load(write(tmp_path, case.dump())).settings == case.settings


def test_locate(tmp_path):
    path = write(tmp_path, config(objective="\n  target: 1\n  where: xmin"))
    case = load(path, ["control.upper=1"])

    def located(*key):
        return str(case.locate(InputError("is empty", key)))

    assert located("objective", 0, "where") == f"{path}:3: objective.where: is empty"
    assert located("control", "where") == f"{path}:5: control.where: is empty"
    assert located("control", "upper") == "--set control.upper=1: control.upper: is empty"
    once = case.locate(InputError("is empty", ("mesh",)))
    assert case.locate(once) is once


def test_python_values(tmp_path):
    source = {
        "mesh": {"file": write(tmp_path, "").with_name("field.vtu"), "refine": np.int64(1)},
        "pde": {"diffusion": {np.int32(2): np.eye(2)}},
        "objective": {"points": np.zeros((1, 2)), "values": (np.float32(1),)},
        "control": {"cost": np.float64(0.5), "where": (1, "top"), "upper": None},
    }
    case = load(source, ["control.cost=2"])
    assert source["control"]["cost"] == 0.5
    assert (case.name, case.path, case.settings.control.where) == ("case", None, (1, "top"))
    assert load(write(tmp_path, case.dump())).settings == case.settings
    with pytest.raises(InputError, match=r"^tolerence: unknown key; did you mean `tolerance`"):
        solver_settings(tolerence=1)


def test_dump_loads_equal_from_elsewhere(tmp_path, full):
    assert load(write(tmp_path, full.dump())).settings == full.settings


def test_fingerprint_follows_the_problem_and_its_files(tmp_path, full):
    path = write(tmp_path, FULL)
    same = ["solver.max_steps=3", "output.directory=other", "control.upper=8.0"]
    assert load(path, same).fingerprint() == full.fingerprint()
    assert load(path, ["parameters.n=8"]).fingerprint() != full.fingerprint()
    (tmp_path / "mesh.xdmf").write_text("<DataItem>\n mesh.h5:/points\n</DataItem>")
    case = load(path, ["pde.source.file=mesh.xdmf"])
    prints = set()
    for name in ("mesh.h5", "mesh.h5", "curve.csv"):
        (tmp_path / name).write_text(str(len(prints)))
        prints.add(case.fingerprint())
    assert len(prints) == 3


@pytest.mark.parametrize(
    ("ending", "line"),
    [
        (".geo", 'Include "{}";'),
        (".geo", 'a() = ShapeFromFile("{}");'),
        (".inp", "*INCLUDE, INPUT={}\r\n"),
    ],
)
def test_fingerprint_follows_included_files(tmp_path, ending, line):
    (tmp_path / "parts").mkdir()
    (tmp_path / f"main{ending}").write_text(line.format("parts/a b.txt"), "utf-16")
    (tmp_path / "parts/a b.txt").write_text(line.format("inner") + line.format(f"../main{ending}"))
    case, prints = load(write(tmp_path, config(mesh=f"{{file: main{ending}}}"))), []
    for size in "121":
        (tmp_path / "parts/inner").write_text(size)
        prints.append(case.fingerprint())
    assert prints[0] == prints[2] != prints[1]


def test_schema_takes_what_users_type(full):
    validator = jsonschema.Draft202012Validator(json.loads(json.dumps(schema(), allow_nan=False)))
    validator.check_schema(validator.schema)
    examples = [path.read_text() for path in (ROOT / "configs").glob("*.yaml")]
    for text in (FULL, full.dump(), config(), *examples):
        validator.validate(YAML(typ="safe").load(text))
    for wrong in (config(contrl="{}"), config(solver="{linear: lu}"), config(pde="{source: [1]}")):
        assert not validator.is_valid(YAML(typ="safe").load(wrong))


def test_the_reference_is_current():
    assert (ROOT / "docs/config.md").read_text(encoding="utf-8") == reference()


@pytest.mark.parametrize("page", ["config.md", "data.md"])
def test_the_manuals_configs_load(tmp_path, page):
    (text,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)
    assert load(write(tmp_path, text)).settings.control.cost == pytest.approx(1e-4)


def test_no_solver_library_is_imported():
    code = "import sys, pdectl.config; print({'dolfinx', 'mpi4py', 'petsc4py'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def check_refused_or_repeatable(source, folder):
    try:
        case = load(source)
    except InputError as error:
        lines = str(error).split("\n")
    else:
        lines = ["accepted"]
        (folder / "again.yaml").write_text(case.dump(), encoding="utf-8")
        assert load(folder / "again.yaml").settings == case.settings
    assert all(line and line.isprintable() for line in lines)


def slots(tree):
    for name, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield tree, name
        if isinstance(value, dict | list):
            yield from slots(value)


WORDS = st.sampled_from(["x", "k", "file", "table", "name", "default", "domain", "a.csv", ""])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | WORDS | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def full_tree(full):
    return YAML(typ="safe").load(full.dump())


@quick
@given(data=st.data(), value=VALUES)
def test_any_value_at_any_key(full, full_tree, data, value):
    tree = copy.deepcopy(full_tree)
    places = list(slots(tree))
    parent, name = places[data.draw(st.integers(0, len(places) - 1))]
    parent[name] = value
    check_refused_or_repeatable(tree, full.path.parent)


@quick
@given(
    st.integers(0, len(FULL)),
    st.integers(0, 3),
    st.text(" \n\t:,-{}[]&*!|>'\"%#?\\0x\x85", max_size=3),
)
def test_any_slip_of_the_keyboard(full, at, removed, added):
    path = full.path.with_name("slip.yaml")
    path.write_text(FULL[:at] + added + FULL[at + removed :], encoding="utf-8")
    check_refused_or_repeatable(path, path.parent)
