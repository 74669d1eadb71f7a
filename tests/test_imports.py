"""The modules' imports, those for types included."""

from graphlib import TopologicalSorter

import pytest


def test_no_modules_import_each_other_in_a_circle():
    grimp = pytest.importorskip("grimp", reason="comes with import-linter")
    graph = grimp.build_graph("pdectl", "pdectl_forms", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # A CycleError names the modules.
    assert order.index("pdectl.discrete.base") < order.index("pdectl.discrete.composition")
