import csv
import json

import numpy as np
import pytest
from samples import ROOT, python, refusal, value

from d2denv.baselines import exhaustive
from d2denv.baselines.schedule import main
from d2denv.readers import read_gains

USERS, GAINS = ROOT / "examples/users.csv", ROOT / "examples/gains_db.csv"


def scheduled(capsys, *argv):
    main([*map(str, argv), "--json", "-"])
    return json.loads(capsys.readouterr().out)


def test_the_real_command_accounts_for_every_request(tmp_path):
    done = python(
        "baselines/schedule.py",
        USERS,
        "--json",
        "-",
        "--csv",
        tmp_path / "s.csv",
        "--plot",
        tmp_path / "s.pdf",
    )
    document = json.loads(done.stdout)
    assert document["proven"]
    assert document["throughput"] == pytest.approx(
        sum(link["rate_bit_per_s"] for link in document["links"]) / 1e6
    )
    assert document["own_cache"] == [{"receiver": "canteen", "file": "news"}]
    with (tmp_path / "s.csv").open() as saved, USERS.open() as given:
        assert {(r["receiver"], r["file"]) for r in csv.DictReader(saved)} == {
            (r["user"], r["requested"]) for r in csv.DictReader(given) if r["requested"]
        }
    assert "Left to the base station" in done.stderr
    assert (tmp_path / "s.pdf").read_bytes().startswith(b"%PDF")


def test_a_matrix_with_baselines_settings_and_agents(capsys, tmp_path):
    problem = read_gains(GAINS, db=True)
    best = value(problem, exhaustive(problem))
    np.save(tmp_path / "g.npy", problem.gain.T)
    assert scheduled(capsys, tmp_path / "g.npy", "--transpose")["throughput"] == pytest.approx(best)
    assert 0 < scheduled(capsys, GAINS, "--db", "--scheduler", "ppo")["throughput"] <= best + 1e-9
    loose, strict = (
        scheduled(capsys, GAINS, "--db", "--scheduler", "cpc_removal", "--setting", f"cs_db={db}")
        for db in (0, 30)
    )
    assert loose["links_served"] > strict["links_served"]


def test_names_are_never_formulas_or_markup(capsys, tmp_path):
    table = tmp_path / "t.csv"
    table.write_text("user,x_m,y_m,cached,requested\n=1+1,0,0,@f,\n[/b]$\\x{$\x1b[2J,9,0,,@f\n")
    main([str(table), "--csv", str(tmp_path / "s.csv"), "--plot", str(tmp_path / "s.png")])
    assert "[/b]$\\x{$\\x1b[2J" in capsys.readouterr().out
    with (tmp_path / "s.csv").open() as file:
        [row] = csv.DictReader(file)
    assert (row["transmitter"], row["file"]) == ("'=1+1", "'@f")


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["missing.csv"], "no such file"),
        ([GAINS], "pass --db"),
        ([GAINS, "--db", "--fading", "rayleigh"], "--fading has no effect"),
        ([USERS, "--scheduler", "os:getcwd"], "function of one LinkProblem"),
        ([USERS, "--db"], "is for a gain matrix"),
        ([USERS, "--scheduler", "best"], "unknown scheduler"),
        ([USERS, "--setting", "cs_db=3"], "unknown setting of exhaustive"),
    ],
)
def test_bad_input(capsys, argv, message):
    assert message in refusal(main, capsys, *argv)


def test_the_input_is_never_overwritten(capsys, tmp_path):
    table = tmp_path / "t.csv"
    table.write_bytes(USERS.read_bytes())
    assert "input file" in refusal(main, capsys, table, "--csv", table)
