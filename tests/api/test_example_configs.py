"""The stationary examples in configs/: each ends as it says, and agrees with the oracle."""

from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML

import oracle
import pdectl
from oracle.trial import trial

CONFIGS = Path(__file__).parents[2] / "configs"
ALL = {path.stem: YAML(typ="safe").load(path) for path in sorted(CONFIGS.glob("*.yaml"))}
STATIONARY = [name for name, config in ALL.items() if "time" not in config]
# These have tests of their own: the oracle knows only boxes, and chooses its own local optimum.
APART = ["disc", "first_guess", "hotplate", "hotplate_fieldsplit", "hotplate_thick", "radiation"]
APART += ["conductivity", "furnace", "well_field", "battery", "busbar"]
APART += ["heat_sink", "heat_sink_3d", "beam"]


def coarser(name, factor):
    box = ALL[name]["mesh"]["box"]
    cells = np.array(box["cells"]) // factor
    return ALL[name] | {"mesh": {"box": box | {"cells": cells.tolist()}}}


@pytest.mark.parametrize("name", [name for name in STATIONARY if name not in APART])
def test_it_agrees_with_the_oracle_on_a_coarser_mesh(name):
    config = coarser(name, 4)
    reference = oracle.solve(config)
    assert reference.status == ("infeasible" if name == "infeasible" else "converged")
    assert trial(pdectl, config, reference) is None


@pytest.mark.parametrize("name", sorted({*STATIONARY} - {*APART, "infeasible"}))
def test_it_converges_as_shipped_with_a_bound_partly_active(name):
    config, summary = ALL[name], pdectl.solve(CONFIGS / f"{name}.yaml").summary
    assert summary["kkt_residual"] <= 1e-8
    assert not summary["warnings"]
    for field in ("state", "control"):
        if {"lower", "upper"} & config.get(field, {}).keys():
            assert 0 < summary["active"][field] < 1, field


def test_the_radiating_bar_differs_from_the_oracle_by_quadrature_alone():
    """The two integrate 1/state by different rules, which agree at second order."""
    coarse, fine = (
        pdectl.solve(config).objective / oracle.solve(config).objective - 1
        for config in (coarser("radiation", 4), coarser("radiation", 2))
    )
    assert abs(fine) < abs(coarse) / 3 < 1e-4
    result = pdectl.solve(CONFIGS / "radiation.yaml")
    assert result.summary["regions"]["ymax"]["mean"] == pytest.approx(1000, abs=1)


def test_the_impossible_wish_is_met_with_a_stronger_heater():
    config = ALL["infeasible"]
    with pytest.raises(pdectl.Infeasible, match="lower bound"):
        pdectl.solve(config)
    result = pdectl.solve(config | {"control": config["control"] | {"upper": 40}})
    assert result.summary["regions"]["sample"]["min"] == pytest.approx(0.9, abs=1e-5)


def test_the_furnace_loses_what_its_heaters_give():
    pytest.importorskip("gmsh", exc_type=(ImportError, OSError))
    quantities = pdectl.solve(CONFIGS / "furnace.yaml").summary["quantities"]
    assert quantities["loss"] == pytest.approx(quantities["power"], rel=1e-6)


def test_the_conductivity_is_recovered():
    assert pdectl.solve(coarser("conductivity", 2)).summary["errors"]["control"] < 0.05


def test_the_disc_has_second_order_errors():
    config = ALL["disc"]
    coarse, fine = (
        pdectl.solve(config | {"mesh": config["mesh"] | {"refine": refine}}).summary["errors"]
        for refine in (1, 2)
    )
    for field in ("state", "control"):
        assert np.log2(coarse[field] / fine[field]) == pytest.approx(2, abs=0.15)


def test_the_first_guess_chooses_the_well():
    for sign in (1, -1):
        result = pdectl.solve(CONFIGS / "first_guess.yaml", start={"state": sign})
        assert result.state.x.array == pytest.approx(sign, abs=0.05)


def test_the_hot_plate_holds_the_wafer_at_its_setpoint_with_both_limits_reached():
    mesh = {"file": str(CONFIGS / ALL["hotplate"]["mesh"]["file"])}
    result = pdectl.solve(ALL["hotplate"] | {"mesh": mesh})
    regions = result.summary["regions"]
    assert 240 < regions["wafer"]["min"] < 250 < regions["wafer"]["max"] < 253
    assert max(regions[name]["max"] for name in ("plate", "heater")) == pytest.approx(256, abs=1e-3)
    assert result.control.x.array.max() == 2.1e7
    assert result.summary["warnings"][0]["code"] == "limit-broken"  # on this, its coarsest mesh


def test_the_beam_is_symmetric_and_as_stiff_in_black_and_white():
    config = ALL["beam"] | {"mesh": {"box": ALL["beam"]["mesh"]["box"] | {"cells": [32, 16]}}}
    summary = pdectl.solve(config | {"verify": "none"}, accuracy="none").summary
    one, other = (case["objective"] for case in summary["cases"].values())
    assert one == pytest.approx(other, rel=1e-3)
    assert summary["thresholded"]["objective"] == pytest.approx(summary["objective"], rel=0.2)
