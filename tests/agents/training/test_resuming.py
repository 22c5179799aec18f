"""Whatever is trained, a run that is stopped and resumed ends as an unbroken one does."""

import itertools

import pytest
import torch
from samples import ROOT, refusal

from d2denv.agents import load_agent
from d2denv.agents.train import main
from d2denv.agents.training.run import Run
from d2denv.baselines.evaluation import evaluate

TINY = "--width 16 --depth 1 --phases-per-update 4"
PPO = f"{TINY} --tries 2 --timesteps 300"
DIRECT = "--width 16 --depth 2 --links-per-update 40 --timesteps 60 --num-links 6"
PLACEMENT = "--env D2DCachePlacement-v0 --width 16 --num-users 20 --phases-per-episode 40"
STALE = "--fading rayleigh --doppler-hz 10 --csi-delay-slots 1"
RECIPES = {
    "graph": f"{PPO} --train-users 100 200",
    "sequential": f"{PPO} --sequential --warm-start-phases 100 --num-users 100",
    "mix": f"{PPO} --mix {ROOT / 'examples/general_mix.toml'} --seed 1",
    "generator": f"{PPO} --num-users 30 --generator crowd:draw",
    "stock": "--policy stock --num-users 20 --timesteps 6144",
    "power": f"{DIRECT} --env D2DPairsContinuous-v0 --csi-error-db 2",
    "fair": f"{DIRECT} --env D2DPairsFair-v0 --phases-per-episode 8 {STALE}",
    "placement": f"{PLACEMENT} --timesteps 2400",
    "memory": f"{PLACEMENT} --memory --forecast-phases 40 --timesteps 3200",
    "underlay": f"{PPO} --env D2DUnderlay-v0 --mix {ROOT / 'examples/underlay_mix.toml'}",
}
QUICK = ("graph", "power")


def checkpoint(folder):
    return torch.load(folder / "checkpoint.pt", weights_only=True)


def stop_at_checkpoint(monkeypatch, last):
    original, calls = Run.checkpoint, itertools.count(1)

    def checkpoint_and_stop(run):
        original(run)
        if next(calls) == last:
            raise KeyboardInterrupt

    monkeypatch.setattr(Run, "checkpoint", checkpoint_and_stop)


@pytest.mark.parametrize(
    "name", [pytest.param(one, marks=[pytest.mark.slow] * (one not in QUICK)) for one in RECIPES]
)
def test_a_resumed_run_equals_an_unbroken_one(name, tmp_path, monkeypatch, capsys):
    (tmp_path / "crowd.py").write_text("def draw(rng): return rng.uniform(0, 200, (30, 2))")
    monkeypatch.syspath_prepend(tmp_path)
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    flags = [*RECIPES[name].split(), "--validation-phases", "4", "--checkpoints", "3"]
    main([*flags, "--out", str(whole)])
    stop_at_checkpoint(monkeypatch, 2)
    with pytest.raises(SystemExit):
        main([*flags, "--out", str(broken)])
    halfway = torch.load(broken / "checkpoint.previous.pt", weights_only=True)["policy"]
    data = bytearray((broken / "checkpoint.pt").read_bytes())
    data[len(data) // 2 : len(data) // 2 + 200] = b"\xff" * 200
    (broken / "checkpoint.pt").write_bytes(data)
    main(["--resume", "--out", str(broken)])
    assert "checkpoint.pt is damaged" in capsys.readouterr().err
    expected, resumed = checkpoint(whole), checkpoint(broken)
    assert expected["steps"] == resumed["steps"] == load_agent(broken).description["steps"] > 0
    torch.testing.assert_close(expected["policy"], resumed["policy"], rtol=0, atol=0)
    assert any(not torch.equal(halfway[key], value) for key, value in resumed["policy"].items())
    if name != "stock":
        assert load_agent(whole).description["sha256"] == load_agent(broken).description["sha256"]
        return
    # The default policy, once it is typed, is not the run's.
    assert "to resume" in refusal(main, capsys, "--out", broken, "--resume", "--policy", "graph")
    main([*flags, "--out", str(broken), "--resume"])
    assert load_agent(broken).description["steps"] == 6144
    with pytest.raises(ValueError, match="needs num_users=20"):
        evaluate(episodes=1, schedulers=[], agents=[broken])
