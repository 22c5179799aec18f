"""Write the installed release's fixtures into tests/releases/NAME: `make pin-release`."""

import importlib
import inspect
import json
import pickle
import pkgutil
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import d2denv
from d2denv.agents import LinkGraphPolicy, MaskableLinkGraphPolicy, load_agent
from d2denv.baselines.evaluation import evaluate
from d2denv.readers import read_users

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "support"))

import recordings  # noqa: E402

# The checkout that is installed, which need not be the one that holds this script.
CHECKOUT = Path(d2denv.__file__).parents[1]
PACKAGES = ("d2denv", "d2denv.baselines", "d2denv.baselines.evaluation", "d2denv.agents")
ENV_CLASSES = (
    "d2denv.env.D2DCacheEnv",
    "d2denv.sequential_env.D2DCacheSequentialEnv",
    "d2denv.vector_env.D2DCacheVectorEnv",
)
SCRIPTS = (
    "baselines/evaluate.py",
    "baselines/figures.py",
    "baselines/schedule.py",
    "agents/train.py",
)
SMALL_RUN = "--width 16 --depth 1 --validation-phases 8 --checkpoints 1 --num-users 120"
RUNS = {
    "run": f"{SMALL_RUN} --timesteps 8000",
    "run_sequential": f"{SMALL_RUN} --sequential --warm-start-phases 30 --timesteps 100 --tries 2 "
    "--phases-per-update 2",
    "run_stock": "--policy stock --num-users 20 --max-links 2 --validation-phases 8 "
    "--checkpoints 1 --timesteps 2048",
}


def command(script, flags, *paths):
    words = [sys.executable, script, *flags.split(), *map(str, paths)]
    return subprocess.run(words, cwd=CHECKOUT, check=True, capture_output=True, text=True).stdout


def write_json(path, document):
    path.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")


def pin_behaviour(folder):
    for name, record in recordings.RECORDERS.items():
        arrays = {
            f"{scenario}:{path}": array
            for scenario, keywords in recordings.SCENARIOS.items()
            for path, array in record(keywords).items()
        }
        np.savez_compressed(folder / f"{name}.npz", **arrays)


def documented_names():
    pages = [CHECKOUT / "README.md", *(CHECKOUT / "docs").glob("*.md")]
    text = "\n".join(page.read_text("utf-8") for page in pages)
    names = {*re.findall(r"\bd2denv(?:\.\w+)+", text), *ENV_CLASSES}
    for module, imported in re.findall(r"from (d2denv[\w.]*) import ([\w, ]+)", text):
        names |= {f"{module}.{name.strip()}" for name in imported.split(",")}
    for package in (*PACKAGES, "d2denv.readers"):
        names |= {f"{package}.{name}" for name in importlib.import_module(package).__all__}
    return sorted(names)


def pin_interface(folder):
    names = {}
    for name in documented_names():
        found, entry = pkgutil.resolve_name(name), {}
        if inspect.isfunction(found) or (
            inspect.isclass(found) and not issubclass(found, BaseException)
        ):
            entry["parameters"] = [
                f"{one.name}:{one.kind.name}"
                for one in inspect.signature(found).parameters.values()
            ]
        if inspect.isclass(found):
            ours = [base for base in found.__mro__ if base.__module__.startswith("d2denv")]
            entry["attributes"] = sorted({a for base in ours for a in vars(base) if a[0] != "_"})
        names[name] = entry
    flags = {
        script: sorted(set(re.findall(r"(?<![\w-])--[a-z][\w-]*", command(script, "--help"))))
        for script in SCRIPTS
    }
    write_json(folder / "interface.json", {"names": names, "flags": flags})


def pin_results(folder, scratch):
    outputs = ("--json", folder / "evaluation.json", "--csv", folder / "evaluation.csv")
    command(SCRIPTS[0], "--episodes 3 --tuning-episodes 2 --num-users 200", *outputs)
    outputs = ("--json", folder / "schedule.json", "--csv", folder / "schedule.csv")
    command(SCRIPTS[2], "examples/users.csv", *outputs)
    shutil.copy(CHECKOUT / "examples/users.csv", folder)
    command(SCRIPTS[1], "--quick --figure 10 --jobs 1 --out", scratch / "figures")
    shutil.copy(scratch / "figures/figure_10.csv", folder)
    shutil.copy(min((scratch / "figures/points").iterdir()), folder / "sweep_point.npz")


def pin_models(folder, scratch):
    for name, flags in RUNS.items():
        command(SCRIPTS[3], f"{flags} --out", scratch / name)
        pictures = shutil.ignore_patterns("*.png", "tensorboard")
        shutil.copytree(scratch / name, folder / name, ignore=pictures)
    small = {"features_extractor_kwargs": {"width": 16, "depth": 1}}
    for name, algorithm, policy, env_id in (
        ("graph", PPO, LinkGraphPolicy, "D2DCache-v0"),
        ("maskable_graph", MaskablePPO, MaskableLinkGraphPolicy, "D2DCacheSequential-v0"),
    ):
        env = gym.make(env_id, num_users=120)
        model = algorithm(policy, env, 0.01, n_steps=64, policy_kwargs=small, seed=0)
        model.learn(256).save(folder / f"{name}.zip")
    for path in folder.rglob("*.zip"):
        _recompress(path)
    scores = {}
    for name in (*RUNS, "graph.zip", "maskable_graph.zip"):
        keywords = {"num_users": 20, "max_links": 2} if "stock" in name else {"num_users": 120}
        agent = {"pinned": load_agent(folder / name)}
        result = evaluate(d2denv.Scenario(**keywords), episodes=40, schedulers=[], agents=agent)
        scores[name] = {"scenario": keywords, "rewards": result["pinned"].rewards}
    write_json(folder / "model_scores.json", scores)


def _recompress(path):
    """SB3 stores its members unpacked, with a description of the machine that it never reads."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    del members["system_info.txt"]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def pin_objects(folder):
    keywords = recordings.SCENARIOS["phases"]
    env = gym.make("D2DCache-v0", **keywords)
    env.reset(seed=0)
    (folder / "spec.json").write_text(env.spec.to_json(), encoding="utf-8")
    problem = env.unwrapped.problem
    objects = {
        "scenario": env.unwrapped.scenario,
        "network": env.unwrapped.network,
        "named_network": read_users(CHECKOUT / "examples/users.csv"),
        "problem": problem,
        "allocation": d2denv.allocate_power(problem, d2denv.baselines.greedy(problem)),
        "search_result": d2denv.baselines.exhaustive_search(problem),
        "evaluation": evaluate(episodes=2, schedulers=["greedy"]),
    }
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects, 4))


def main(name):
    if (HERE / name).exists():
        sys.exit(f"tests/releases/{name} exists, and a release's fixtures never change")
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        folder = scratch / name
        folder.mkdir()
        pin_behaviour(folder)
        pin_interface(folder)
        pin_results(folder, scratch)
        pin_models(folder, scratch)
        pin_objects(folder)
        shutil.copytree(folder, HERE / name)


if __name__ == "__main__":
    main(*sys.argv[1:])
