"""Load a config, and trace a key back to the place where it was written."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from pdectl.config import export
from pdectl.config.cases import SAMPLE, Uncertain, with_defaults
from pdectl.config.continuation import as_overrides, read_columns, stages
from pdectl.config.controls import Control, control_types
from pdectl.config.document import MAX_BYTES, Document, Unreadable, from_python, read_yaml
from pdectl.config.faults import Faults, dotted, printable
from pdectl.config.fields import field_kinds
from pdectl.config.mesh import Adapt, survey
from pdectl.config.overrides import LISTS, apply
from pdectl.config.section import Raw, Scope, Section, key
from pdectl.config.settings import Settings
from pdectl.config.solver import SolverSettings
from pdectl.config.text import read_text
from pdectl.config.verify import Verification
from pdectl.runtime.doubts import Doubt, collecting
from pdectl.runtime.errors import InputError, Key

_MAX_REPORTED = 50


@dataclass
class Origins:
    """Where each key came from: a line of the file, or an override."""

    file: str | None = None
    lines: dict[Key, int] = field(default_factory=dict)
    overrides: dict[Key, str] = field(default_factory=dict)
    unlisted: set[str] = field(default_factory=set)
    """The sections of LISTS whose one entry was written without a list."""

    def written(self, key: Key) -> Key:
        """The key as the user wrote it: without the index of an entry that stood in no list."""
        return (key[0], *key[2:]) if key[1:2] == (0,) and key[0] in self.unlisted else key

    def line(self, key: Key) -> int:
        """The line of ``key``, or of its nearest parent in the file."""
        key = self.written(key)
        while key and key not in self.lines:
            key = key[:-1]
        return self.lines.get(key, 1)

    def _brought_by(self, changed: Key, key: Key) -> bool:
        """Whether ``key`` lies in an override's value, or in a section made on the way to it."""
        made = (
            changed[:depth]
            for depth in range(1, len(changed))
            if self.file and self.written(changed[:depth]) not in self.lines
        )
        start = next(made, changed)
        return key[: len(start)] == start

    def describe(self, key: Key, message: str, line: int | None = None) -> str:
        """A message with the place and the key in front. ``line`` overrides the key's own line."""
        place = self.file and f"{self.file}:{line or self.line(key)}"
        # An override of the key itself comes last, and so wins over one that only made its section.
        for changed in sorted(self.overrides, key=lambda changed: key[: len(changed)] == changed):
            if line is None and self._brought_by(changed, key):
                place = f"--set {printable(self.overrides[changed])}"
        return ": ".join(filter(None, (place, dotted(self.written(key)), message)))


class Member(NamedTuple):
    """One of the `cases`, or a sample of `uncertain`."""

    name: str
    weight: float
    share: float
    parameters: Raw
    own_objective: bool = False

    def placed(self, key: Key) -> Key:
        """Where the config has what this key of the case's own settings holds."""
        given = key[:1] == ("objective",) and self.own_objective
        given |= key[:1] == ("parameters",) and bool(self.parameters.keys() & key[1:2])
        return ("cases", self.name, *key) if given else key

    def __str__(self) -> str:
        if not self.name.startswith(SAMPLE):
            return f"in the case `{self.name}`"
        return "with " + ", ".join(f"{name} = {x:.6g}" for name, x in self.parameters.items())


@dataclass(frozen=True)
class Case:
    """A valid config, and where it came from."""

    settings: Settings
    name: str
    path: Path | None
    origins: Origins = field(repr=False, compare=False)
    doubts: tuple[Doubt, ...] = ()
    """The warnings that were raised while it was read."""
    member: Member | None = None
    """If it is one of a config's cases."""

    @property
    def output_directory(self) -> Path:
        return self.settings.output.directory

    def locate(self, error: InputError) -> InputError:
        """Put FILE:LINE and the key in front of an error, if it has a key."""
        if error.key is None:
            return error
        return InputError(self.origins.describe(tuple(error.key), str(error)))

    def members(self, *, fresh: bool = False) -> Iterator[Case]:
        """Each of its cases or samples as a config of its own. ``fresh`` samples are the checks."""
        tree, uncertain = export.to_tree(self.settings), self.settings.uncertain
        entries = tree.get("cases") or {}
        if uncertain is not None:
            drawn = enumerate(uncertain.drawn(fresh=fresh), 1)
            entries = {f"{SAMPLE}{number}": {"parameters": x, "weight": 1} for number, x in drawn}
        weights = [x.weight for x in self.settings.cases.values()] if self.settings.cases else None
        weights = weights or [1.0] * len(entries)
        for (name, entry), weight in zip(entries.items(), weights, strict=True):
            share = weight / sum(weights)
            member = Member(name, weight, share, entry["parameters"], "objective" in entry)
            own = tree | {"parameters": tree["parameters"] | member.parameters}
            own["objective"] = entry.get("objective", tree["objective"])
            try:
                with collecting() as doubts:
                    settings = _settings(own, self.path)
                _require_alike(self.settings, settings)
            except Faults as error:
                texts = (self.origins.describe(member.placed(k), x) for k, x in error.faults)
                raise _report([(0, f"{text} ({member})") for text in texts]) from None
            yield replace(self, settings=settings, doubts=tuple(doubts), member=member)

    def with_solver(self, solver: SolverSettings, keys: Iterable[str]) -> Case:
        """A copy that takes these ``keys`` of the `solver` section from ``solver``."""
        merged = self.settings.solver.model_copy(update={key: getattr(solver, key) for key in keys})
        return replace(self, settings=self.settings.model_copy(update={"solver": merged}))

    def with_verify(self, verify: Verification) -> Case:
        """A copy with this `verify` section."""
        return replace(self, settings=self.settings.model_copy(update={"verify": verify}))

    def with_controls(self, controls: Iterable[Control]) -> Case:
        """A copy with these in place of its controls."""
        own = tuple(controls)
        control = own if isinstance(self.settings.control, tuple) else own[0]
        return replace(self, settings=self.settings.model_copy(update={"control": control}))

    def stages(self) -> Iterator[Case]:
        """Each stage of its `continuation` as a config of its own."""
        for stage in stages(self.settings.continuation):
            yield self._overridden(as_overrides(stage), ("continuation",), continuation=None)

    def with_key(self, name: str, value: float) -> Case:
        """A copy in which the dotted key ``name`` has this ``value``."""
        return self._overridden([f"{name}={value!r}"], ("tune", "least"))

    def _overridden(self, overrides: Sequence[str], blamed: Key, **sections: None) -> Case:
        try:
            settings = load(read_yaml(self.dump()).tree | sections, overrides).settings
        except InputError as error:
            raise InputError(str(error).replace("--set ", "with "), blamed) from None
        return replace(self, settings=settings)

    def dump(self) -> str:
        """The config as it runs: defaults and overrides filled in, and paths absolute."""
        return export.to_yaml(self.settings)

    def fingerprint(self) -> str:
        """A hash of the problem and of the files that it names, without `solver` and `output`."""
        return export.fingerprint(self.settings, [each.settings for each in self.members()])


def load(source: str | PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()) -> Case:
    """Read and check a config. One InputError lists every mistake, a line each.

    Args:
        source: The path of a YAML file, or the same keys as a mapping.
        overrides: Changes of the form KEY=VALUE, as `--set` takes them.
    """
    path = None if isinstance(source, Mapping) else Path(source)
    with _reported():
        document = _read(path) if path else Document(from_python(source))
    origins = Origins(str(path) if path else None, document.lines)
    tree = document.tree
    if not isinstance(tree, dict):
        message = "a config needs the keys `mesh`, `objective` and `control`, as in `mesh: ...`"
        raise InputError(origins.describe((), message))
    reports = [(line, origins.describe(key, text, line)) for line, key, text in document.faults]
    _normalise(tree, origins)
    for override in overrides:
        try:
            origins.overrides[apply(tree, override)] = override
        except ValueError as error:
            reports.append((0, f"--set {printable(override)}: {error}"))

    reports += _at_last_stage(tree, origins)
    path = path and path.absolute()
    with_defaults(tree)
    try:
        with collecting() as doubts:
            settings = _settings(tree, path)
    except Faults as error:
        garbled = {key for _, key, _ in document.faults}
        reports += [
            (origins.line(key), origins.describe(key, message))
            for key, message in error.faults
            if origins.written(key) not in garbled
        ]
        raise _report(reports) from None
    if reports:
        raise _report(reports)
    case = Case(settings, path.stem if path else Scope.name, path, origins, tuple(doubts))
    try:
        list(case.stages())
    except InputError as error:
        raise case.locate(error) from None
    wanted = settings.objective
    for member in case.members() if settings.cases else ():
        case, wanted = (
            replace(case, doubts=case.doubts + member.doubts),
            wanted or member.settings.objective,
        )
    if not (wanted or any(x.regularized for x in settings.controls.values())):
        raise InputError(origins.describe(("objective",), "is required, here or in a case"))
    return case


def _at_last_stage(tree: Raw, origins: Origins) -> Iterator[tuple[int, str]]:
    """Give the keys of `continuation` their last values, and report what is wrong with them."""
    try:
        *_, last = stages(read_columns(tree.get("continuation"), Scope()))
    except (ValueError, Faults):
        return  # There is none, or reading the settings will tell.
    for name, override in zip(last, as_overrides(last), strict=True):
        place = ("continuation", name)
        try:
            if (given := origins.overrides.get(key := apply(tree, override))) is not None:
                raise ValueError(f"would undo --set {printable(given)}; set `continuation` too")
            origins.lines[origins.written(key)] = origins.line(place)
        except ValueError as error:
            yield origins.line(place), origins.describe(place, str(error))


def _settings(tree: Raw, path: Path | None) -> Settings:
    scope = Scope(timed=tree.get("time") is not None, controls=control_types(tree.get("control")))
    scope.fields, scope.sampled = field_kinds(tree), tree.get("uncertain") is not None
    scope.quantities, scope.cases = (
        [str(name) for name, x in entries.items() if x is not None]
        if isinstance(entries, dict)
        else []
        for entries in (tree.get("quantities"), tree.get("cases"))
    )
    if path:
        scope.folder, scope.name = path.parent, path.stem
    return Settings.checked(tree, survey(tree, scope))


def _require_alike(whole: Settings, own: Settings) -> None:
    """Of a case, in what all have in common."""

    def common(settings: Settings) -> dict[Key, object]:
        found: dict[Key, object] = {("mesh",): settings.mesh}
        for name in ("end", "steps", "times"):
            found["time", name] = getattr(settings.time, name, None)
        for place, control in settings.controls.items():
            prices = "cost", "reference", "sparsity", "smoothness", "variation", "where"
            found |= {(*place, x): getattr(control, x) for x in prices if not control.by_case}
        return found

    for place, value in common(whole).items():
        if common(own)[place] != value:
            raise Faults([(place, "is the same for all cases, so it cannot hold their parameters")])


def solver_settings(**keywords: Any) -> SolverSettings:
    """The `solver` section from Python keywords."""
    with _reported():
        return SolverSettings.checked(from_python(keywords), Scope())


def adapt_settings(given: Any) -> Adapt:
    """`mesh.adapt` from a Python mapping."""
    with _reported():
        return Adapt.checked(from_python(given), Scope())


def uncertain_settings(given: dict[str, Any]) -> Uncertain:
    """`uncertain` from a Python mapping."""
    names = given["parameters"] if isinstance(given["parameters"], Mapping) else ()
    with _reported():
        return Uncertain.checked(from_python(given), Scope(parameters=dict.fromkeys(names)))


class _Verifying(Section):
    verify: Verification = key("", {})


def verify_settings(given: Any) -> Verification:
    """`verify` from a Python value."""
    with _reported():
        return _Verifying.checked(from_python({"verify": given}), Scope()).verify


@contextmanager
def _reported() -> Iterator[None]:
    """Turn the faults in Python values, which have no line, into an InputError."""
    try:
        yield
    except Faults as error:
        raise _report([(0, Origins().describe(*fault)) for fault in error.faults]) from None


def _read(path: Path) -> Document:
    try:
        return read_yaml(read_text(path, MAX_BYTES))
    except Unreadable as error:
        raise InputError(f"{path}:{error.line}: {error}") from None


def _normalise(tree: Raw, origins: Origins) -> None:
    """Put single entries into lists, and drop headings whose keys are all commented out."""
    for name, value in list(tree.items()):
        if name in LISTS and isinstance(value, dict):
            tree[name] = [value]
            origins.unlisted.add(name)
        elif name in Settings.model_fields and isinstance(value, str) and not value:
            del tree[name]


def _report(reports: list[tuple[int, str]]) -> InputError:
    lines = list(dict.fromkeys(text for _, text in sorted(reports, key=lambda report: report[0])))
    if len(lines) > _MAX_REPORTED:
        lines[_MAX_REPORTED:] = [f"and {len(lines) - _MAX_REPORTED} more"]
    return InputError("\n".join(lines))
