"""What a solve of several cases returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pdectl.discrete.ensemble import Ensemble
from pdectl.results.answers.cases import pooled
from pdectl.results.result import Result
from pdectl.results.summary import objective_figures
from pdectl.results.verdict import Verdict
from pdectl.results.xdmf import Snapshot
from pdectl.runtime.parallel import Array


class CasesResult(Result):
    """``cases`` has each case's Result by its name. The fields are those of the first."""

    def __init__(
        self,
        parts: Sequence[Result],
        ensemble: Ensemble,
        verdict: Verdict,
        samples: Sequence[Mapping[str, float]],
        fresh: dict[str, Any] | None,
    ) -> None:
        vars(self).update(vars(parts[0]))
        self.ensemble, self.iterate, self._sampled = ensemble, verdict.iterate, bool(samples)
        self.cases = dict(zip(map(str, ensemble.names), parts, strict=True))
        summary = parts[0].summary | pooled(ensemble, [part.summary for part in parts], samples)
        self.summary = summary | objective_figures(ensemble.program, verdict, summary["method"])
        self.objective = self.summary["objective"]
        if fresh is not None:
            self.summary["uncertainty"] = fresh
            self.summary["warnings"] += _warnings(self.summary["limits"], fresh)

    @property
    def parts(self) -> Sequence[Result]:
        return list(self.cases.values())

    def renew(self) -> None:
        summary = self.summary
        for name, part in self.cases.items():
            summary["cases"][name]["uncertainty"] = found = part.summary["uncertainty"]
        own = found.get("quantities", {}).items()
        summary["uncertainty"]["quantities"] = {n: x for n, x in own if n in summary["quantities"]}

    def make_functions(self) -> None:
        super().make_functions()
        for part in self.parts:
            part.make_functions()

    def snapshots(self) -> Iterator[Snapshot]:
        """Each case's arrays have its name in front. Of samples there are the mean and σ."""
        for frames in zip(*(part.snapshots() for part in self.parts), strict=True):
            combine = self._moments if self._sampled else self._side_by_side
            points, cells = [x.point_data for x in frames], [x.cell_data for x in frames]
            yield Snapshot(frames[0].time, combine(points), combine(cells))

    def tables(self) -> list[str | None]:
        """Those of controls that are `by_case` follow the first case's, case by case."""
        own = [field.stated.by_case for field in self.discretization.controls.chosen]
        others = (zip(x.tables(), own, strict=True) for x in self.parts[1:] if any(own))
        return super().tables() + [text for each in others for text, apart in each if apart]

    def _side_by_side(self, cases: Sequence[dict[str, Array]]) -> dict[str, Array]:
        pairs = zip(self.cases, cases, strict=True)
        return cases[0] | {
            f"{case}.{name}": values
            for case, arrays in pairs
            for name, values in arrays.items()
            if self._varies(name)
        }

    def _moments(self, cases: Sequence[dict[str, Array]]) -> dict[str, Array]:
        found = {name: x for name, x in cases[0].items() if all(name in own for own in cases)}
        for name in filter(self._varies, list(found)):
            each = np.array([arrays[name] for arrays in cases])
            found[name] = each.mean(axis=0)
            if name.endswith("_active"):
                found[name] = np.sign(found[name]).astype(each.dtype)
            if name in self.discretization.state_fields:
                found[f"{name}_sigma"] = each.std(axis=0)
        return found

    def _varies(self, array: str) -> bool:
        """Whether the cases each have their own."""
        for field in self.discretization.controls.chosen:
            if array == field.name or array.startswith(f"{field.name}_"):
                return field.stated.by_case or array in self.discretization.state_fields
        return array not in self.levels[-1].cell_tags


def _warnings(limits: dict[str, Any], fresh: dict[str, Any]) -> Iterator[dict[str, str]]:
    """Of chance limits that the fresh samples break too often, by more than one of them."""
    for name, found in fresh["limits"].items():
        if found["chance"] > limits[name].get("chance", 1.0) + 1 / fresh["samples"]:
            message = (
                f"{found['chance']:.1%} of fresh samples pass `{name}`, where"
                f" {limits[name]['chance']:.1%} may. Raise `uncertain.samples`."
            )
            yield {"code": "limit-broken", "message": message}
    if fresh["unsolved"]:
        message = (
            f"The equation has no solution that was found for {fresh['unsolved']} of"
            f" {fresh['samples']} fresh samples. They count as breaking every limit."
        )
        yield {"code": "limit-broken", "message": message}
