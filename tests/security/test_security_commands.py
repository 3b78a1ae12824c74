import pandas as pd
from typer.testing import CliRunner

import pp_planning as ppl
from pp_planning.cli.commands import app

from .rings import feeders


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_validate_fails_a_net_for_its_outages(tmp_path):
    study = ppl.save_study(feeders([[4], [4]], ties=[(1, 2)]), tmp_path / "ring.json")
    result = run("validate", study, "--outages", "--out", tmp_path / "out")
    assert result.exit_code == 1 and "after a fault on line 0" in result.output
    assert list(pd.read_csv(tmp_path / "out" / "outages.csv").status) == ["limits_broken"] * 2
    assert run("validate", study, "--outages", "--set", "max_loading_percent=130").exit_code == 0


def test_reliability(tmp_path):
    result = run("reliability", "rbts2", "--out", tmp_path / "out")
    assert result.exit_code == 0 and "37.746 MWh" in result.output
    assert len(pd.read_csv(tmp_path / "out" / "loads.csv")) == 22


def test_suggest(tmp_path):
    net = feeders([[1], [1]], ties=[])
    ppl.create_line_option(net, "cables", "NA2XS2Y 1x185 RM/25 12/20 kV", 80_000)
    study, target = ppl.save_study(net, tmp_path / "old.json"), tmp_path / "new.json"
    assert run("suggest", study, target, "--catalogue", "cables", "--max-km", 2).exit_code == 0
    assert list(ppl.load_study(target).line.length_km) == [2, 2, 1.3]
