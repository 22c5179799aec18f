import csv
import json

import numpy as np
import pytest
from samples import ROOT, python, refusal, value

from d2denv.agents import train
from d2denv.baselines import evaluate, exhaustive
from d2denv.baselines.schedule import main
from d2denv.readers import read_gains

USERS, GAINS = ROOT / "examples/users.csv", ROOT / "examples/gains_db.csv"
INPUTS = ROOT / "tests/inputs"
WATTS = "--max-power-dbm 30 --noise-dbm-per-hz -50"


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


@pytest.mark.parametrize(
    ("command", "throughput", "note"),
    [
        ("gain_beside_object.mat", 23.2093, "'params.model' is not used"),
        ("matrix_beside_struct.mat", 23.2093, "'params.pos' is not used"),
        ("matrix_beside_names.npz", 23.2093, "'names' is not used"),
        ("named_d_gain.npz", 23.2093, None),
        ("snr_beside_noise.npz", 7.4107, "--loss-db"),
        ("normalised_db.csv --db", 46.8732, "node-to-node"),
        ("repeated_labels.csv", 16.6097, "'a' labels 2 rows"),
        ("unit_square.csv", 29.8801, "within a metre"),
        ("unit_square.csv --as-written", 29.8801, "within a metre"),
        ("user_labels.csv", 8.6475, "--keep-order"),
        ("user_labels.csv --keep-order", 16.6097, "labels the rows"),
        ("octave_struct_shadows.txt", 23.2093, "--variable old.gain"),
        ("octave_other_struct.txt", 22.9579, "'a.noise_w' is not used"),
        ("octave_ranges.txt", 21.9558, None),
        ("octave_noise.h5", 22.9579, None),
        ("octave_complex_single.h5", 23.2093, "|h|^2"),
        ("unit_gains.csv", 43.0331, WATTS),
        (f"unit_gains.csv {WATTS}", 6.5078, None),
        ("object.json", 17.5929, "'name' is not used"),
    ],
)
def test_a_sound_reading_is_scheduled(capsys, command, throughput, note):
    name, *flags = command.split()
    main([str(INPUTS / name), *flags])
    out, err = capsys.readouterr()
    assert f"Throughput: {throughput:.4f}" in out
    assert note in err if note else not err


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("octave_two_structs.txt", "--variable"),
        ("excel_errors.xlsx", "'#REF!' in cell D2"),
        ("node_grid.txt", "node-to-node matrix. Here rows are links"),
    ],
)
def test_a_file_without_a_sound_reading_is_refused(capsys, name, message):
    assert message in refusal(main, capsys, INPUTS / name)


def test_a_json_object_is_never_taken_for_a_table_of_users(capsys, tmp_path):
    (tmp_path / "g.json").write_text('{"gain": [[1e-8]], "columns": ["", "x_m", "y_m", ""]}')
    assert scheduled(capsys, tmp_path / "g.json")["links_served"] == 1


def test_the_other_commands_judge_files_by_the_same_flags(capsys, tmp_path):
    np.save(tmp_path / "nodes.npy", np.tile([[0, -60], [-60, 0]], (20, 1, 1)))
    problems = ["--problems", str(tmp_path / "nodes.npy"), "--db"]
    scoring = [*problems, "--schedulers", "greedy", "--episodes", "2"]
    training = [*problems, "--out", str(tmp_path / "run")]
    assert "--as-written" in refusal(evaluate.main, capsys, *scoring)
    assert "--as-written" in refusal(train.main, capsys, *training)
    evaluate.main([*scoring, "--as-written"])
    assert "the units look wrong" in capsys.readouterr().err
    evaluate.main([*scoring, *WATTS.split()])
    assert "the units look wrong" not in capsys.readouterr().err


def test_the_input_is_never_overwritten(capsys, tmp_path):
    table = tmp_path / "t.csv"
    table.write_bytes(USERS.read_bytes())
    assert "input file" in refusal(main, capsys, table, "--csv", table)
