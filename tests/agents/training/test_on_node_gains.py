"""train.py with --node-gains."""

import pytest

from d2denv.agents import load_agent, train
from d2denv.model.scenario import Scenario
from d2denv.readers import read_node_gains

TINY = "--num-files 3 --width 16 --depth 1 --validation-phases 2 --checkpoints 1 --tries 2"


def test_a_run_records_its_file_and_resumes_only_on_the_same(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "powers.csv"
    path.write_text(",-60,-70\n-60,,-75\n-70,-75,\n")
    reading = "--node-gains powers.csv --tx-power-dbm 0"
    train.main(f"--out run --timesteps 1 --phases-per-update 2 {TINY} {reading}".split())
    train.main(["--out", "run", "--resume", "--timesteps", "40"])
    agent = load_agent("run")
    assert agent.description["steps"] >= 40
    assert agent.description["features"] == "general"
    assert f"{reading}.0" in agent.description["command"]
    same = Scenario(num_files=3, node_gains=read_node_gains(path, tx_power_dbm=0))
    assert agent.outside_training(same) == []
    other = same.with_keywords(node_gains=None)
    assert agent.outside_training(other) == ["node_gains=None (trained on powers.csv)"]
    path.write_text(",-61,-70\n-60,,-75\n-70,-75,\n")
    with pytest.raises(SystemExit):
        train.main(["--out", "run", "--resume", "--timesteps", "200"])
    assert "the file has changed" in capsys.readouterr().err
