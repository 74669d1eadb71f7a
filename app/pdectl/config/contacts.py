"""The joints between the parts of an assembly."""

from __future__ import annotations

from collections.abc import Iterator

from pdectl.config import data
from pdectl.config.controls import Name, needs_subject
from pdectl.config.faults import Fault
from pdectl.config.section import Raw, Scope, Section, key
from pdectl.config.values import Where


class Contact(Section):
    """The flux from one part to the other is the conductance times the jump. They may share their
    facets, or touch with meshes that do not match."""

    between: Where = key("Two regions of cells.")
    conductance: data.Conductance = key(
        "`inf` joins the parts, and 0 insulates. Fields are taken on the first part's side."
    )
    of: data.Balanced | None = key("The field, if not `state`. All others are joined.", None)
    name: Name | None = key(
        "In the balance. It is a region too: the first part's facets there.", None
    )

    @property
    def label(self) -> str:
        return self.name or " to ".join(map(str, self.between))

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        yield from needs_subject(raw, scope)

    def faults(self) -> Iterator[Fault]:
        if len(self.between) != 2:
            yield ("between",), "needs two different regions, as in [chip, sink]"
