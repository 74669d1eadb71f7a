"""The frame of `pdectl reproduce`."""

import pytest

import pdectl
from pdectl.papers import reproduce
from pdectl.papers.herzog_sachs import experiments as herzog_sachs
from pdectl.papers.reproduce.experiment import Beside, Experiment, Plot, Table


@pytest.fixture
def two_experiments(monkeypatch):
    def table(quick):
        yield Table("Counts", ["n", "steps"], [[8, Beside(1.5, 2.0, ".1f")], [quick, None]], "Why.")

    def plots(quick):
        yield from [Plot("Growth", "n", "steps", {"CG": ([1, 2], [3, 4])}, log_y=True)] * 2

    experiments = [Experiment("table-1", "A table", table), Experiment("figure-1", "Plots", plots)]
    monkeypatch.setattr(herzog_sachs, "EXPERIMENTS", experiments)


def test_the_list_names_every_experiment_of_every_paper(capsys):
    reproduce.main(None, False, None)
    words = capsys.readouterr().out.split()
    for paper in reproduce.PAPERS:
        names = reproduce.experiments(paper)
        assert names and all(words.count(name) == 1 for name in names)


def test_one_experiment_shows_both_figures(two_experiments, capsys, tmp_path):
    reproduce.main("herzog-sachs-table-1", True, tmp_path / "out")
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["8", "1.5", "[2.0]"] in lines and ["True", "-"] in lines and ["Why."] in lines
    assert not (tmp_path / "out").exists()


def test_a_paper_runs_all_its_experiments_and_may_run_again(two_experiments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        reproduce.main("herzog-sachs", True, None)
    files = sorted((tmp_path / "results/reproduce").iterdir())
    assert [file.stem for file in files] == ["herzog-sachs-figure-1-2", "herzog-sachs-figure-1"]
    assert all(file.read_bytes().startswith(b"\x89PNG") for file in files)


def test_a_users_file_is_not_replaced(two_experiments, tmp_path):
    mine = tmp_path / "herzog-sachs-figure-1.png"
    mine.write_text("mine")
    with pytest.raises(pdectl.InputError, match="in the way"):
        reproduce.main("herzog-sachs-figure-1", True, tmp_path)
    with pytest.raises(pdectl.InputError, match="Cannot write"):
        reproduce.main("herzog-sachs-figure-1", True, mine)
    assert mine.read_text() == "mine"


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("herzog-sachs-table-41", "herzog-sachs-table-4.1"), ("herzog_sachs", "herzog-sachs")],
)
def test_a_mistyped_name_gets_the_nearest(typed, meant):
    with pytest.raises(pdectl.InputError, match=f"Did you mean `{meant}`"):
        reproduce.main(typed, True, None)
