"""Import paths of earlier releases."""

from importlib import import_module

from pdectl.moved import MOVED


def test_every_old_path_leads_to_a_module():
    for old in MOVED:
        assert import_module(f"pdectl.{old}").__file__


def test_old_names_are_the_present_objects():
    from pdectl.api.families import ConfigFamily
    from pdectl.linear.spacetime import SOLVERS

    from pdectl.driver.levels import ConfigHierarchy

    assert ConfigFamily is ConfigHierarchy
    assert "fieldsplit" not in SOLVERS
