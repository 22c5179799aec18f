"""--node-gains in schedule.py, evaluate.py and export.py."""

import hashlib
import json
import math
import shutil

import numpy as np
import pytest
from samples import ROOT

from d2denv import NodeGains, Scenario
from d2denv.agents.agent import Agent
from d2denv.baselines import evaluate as evaluate_command
from d2denv.baselines import export, schedule
from d2denv.baselines.evaluation import evaluate, load_evaluation, load_sweep
from d2denv.readers import read_problems

QUICK = ["--episodes", "3", "--num-files", "3", "--schedulers", "greedy"]
# Rows are receivers.
LOSSES = ",a,b,c,d\na,,60,,90\nb,61,,95,\nc,,96,,70\nd,91,,71,\n"
READING = ["--node-gains", "losses.csv", "--loss-db", "--transpose"]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "losses.csv").write_text(LOSSES)


def refusal(main, capsys, *words):
    with pytest.raises(SystemExit):
        main(words)
    return capsys.readouterr().err


def test_a_table_without_positions_is_scheduled_by_name(tmp_path, capsys):
    (tmp_path / "users.csv").write_text("user,cached,requested\nD,,film\nc,film,\nb,film,news\n")
    schedule.main(["users.csv", *READING, "--json", "out.json"])
    document = json.loads((tmp_path / "out.json").read_text())
    [link] = document["links"]
    assert (link["transmitter"], link["receiver"]) == ("c", "D")
    assert document["throughput"] == pytest.approx(math.log2(1 + 10**-7.1 * 0.1 / 1e-14))
    assert "4 of the 12 directed pairs" in capsys.readouterr().err
    assert "--node-gains" in refusal(schedule.main, capsys, "losses.csv", "--loss-db")
    assert "overwritten" in refusal(
        schedule.main, capsys, "users.csv", *READING, "--csv", READING[1]
    )


def test_saved_results_name_the_file_and_open_without_it(tmp_path, capsys):
    evaluate_command.main([*READING, *QUICK, "ppo-general", "--json", "a.json", "--csv", "a.csv"])
    assert "4 users with the gains of losses.csv" in capsys.readouterr().out
    saved = json.loads((tmp_path / "a.json").read_text())["scenario"]["node_gains"]
    assert saved["sha256"] == hashlib.sha256((tmp_path / "losses.csv").read_bytes()).hexdigest()
    assert saved["options"] == {"loss_db": True, "transpose": True}
    shutil.move("losses.csv", "moved.csv")
    first = load_evaluation("a.json")
    assert load_evaluation("a.csv").scenario.record() == first.scenario.record()
    assert "node_gains=" in first["ppo-general"].outside_training
    evaluate_command.main(["--node-gains", "moved.csv", *READING[2:], *QUICK, "--json", "b.json"])
    assert first.compare("greedy", "greedy", load_evaluation("b.json")).difference == 0
    evaluate_command.main(["--node-gains", "moved.csv", "--loss-db", *QUICK, "--json", "c.json"])
    with pytest.raises(ValueError, match="node_gains of the other evaluation"):
        first.compare("greedy", "greedy", load_evaluation("c.json"))


def test_a_sweep_over_files_measures_a_changed_file_again(tmp_path, capsys):
    (tmp_path / "pair.csv").write_text(",50.5\n51,\n")
    words = ["--sweep", "node_gains", "losses.csv", "pair.csv", "--loss-db", *QUICK]
    evaluate_command.main([*words, "--json", "first.json"])
    (tmp_path / "pair.csv").write_text(",70.5\n71,\n")
    evaluate_command.main([*words, "--json", "second.json"])
    assert "1 of 2 values are taken from" in capsys.readouterr().err
    first = load_sweep("first.json")
    assert first.values == ["losses.csv", "pair.csv"]
    assert [one.scenario.num_users for one in first.evaluations] == [4, 2]
    weaker = load_sweep("second.json").evaluations[1]
    assert 0 < weaker["greedy"].throughput < first.evaluations[1]["greedy"].throughput


def test_an_export_holds_the_files_gains():
    path = ROOT / "examples/node_gains.csv"
    export.main(["labels.npz", "--node-gains", str(path), "--phases", "4", "--num-files", "3"])
    given_db = {float(line.split(",")[2]) for line in path.read_text().splitlines()[1:]}
    direct = np.concatenate([problem.gain.diagonal() for problem in read_problems("labels.npz")])
    assert len(direct) > 2
    assert set(np.round(10 * np.log10(direct), 1)) <= given_db
    assert json.loads(np.load("labels.npz")["scenario"].item())["node_gains"]["nodes"] == 6


def test_flags_without_their_file_are_refused(capsys):
    assert "--node-gains" in refusal(export.main, capsys, "labels.npz", "--db")
    assert "--node-gains" in refusal(evaluate_command.main, capsys, "--tx-power-dbm", "0")
    assert "--node-gains" in refusal(schedule.main, capsys, "losses.csv", "--tx-power-dbm", "0")


def test_an_agent_that_needs_positions_says_so():
    class NeedsPositions(Agent):
        needs_positions = True

        def __call__(self, problem):
            return np.ones(len(problem), bool)

    gain = np.full((3, 3), 1e-6)
    options = {"episodes": 1, "schedulers": [], "agents": {"mine": NeedsPositions()}}
    evaluate(Scenario(node_gains=NodeGains(gain, position_m=np.eye(3))), **options)
    with pytest.raises(ValueError, match="agent mine needs the users' positions"):
        evaluate(Scenario(node_gains=gain), **options)
