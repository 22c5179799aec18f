"""Write the installed release's fixtures into tests/releases/NAME: `make pin-release`."""

import contextlib
import functools
import gzip
import hashlib
import inspect
import io
import json
import pickle
import re
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import d2denv
from d2denv import baselines
from d2denv.agents import LinkGraphPolicy, MaskableLinkGraphPolicy, load_agent
from d2denv.baselines.evaluation import evaluate, load_evaluation, load_sweep
from d2denv.readers import read_users

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "support"))

import discovery  # noqa: E402
import recordings  # noqa: E402
import replay  # noqa: E402
import stored  # noqa: E402
from discovery import CHECKOUT, small_keywords  # noqa: E402

EVALUATE, EXPORT, TRAIN = "baselines/evaluate.py", "baselines/export.py", "agents/train.py"
SMALL_RUN = "--width 16 --depth 1 --validation-phases 8 --checkpoints 1"
CELL_RUNS = {
    "run": f"{SMALL_RUN} --num-users 120 --timesteps 600 --warm-start-phases 600",
    "run_general": f"{SMALL_RUN} --num-users 120 --timesteps 600 --features general "
    "--warm-start-phases 600",
    "run_sequential": f"{SMALL_RUN} --num-users 120 --sequential --warm-start-phases 30 "
    "--timesteps 100 --tries 2 --phases-per-update 2",
    "run_stock": "--policy stock --num-users 20 --max-links 2 --validation-phases 8 "
    "--checkpoints 1 --timesteps 2048",
}
# Besides the cell. The policy has another distribution for powers than for bits.
OTHER_GRAPH_IDS = ("D2DPairs-v0", "D2DCacheContinuous-v0", "D2DPairsContinuous-v0")
# A scenario refuses the keywords that such an object replaces.
IDLE_BESIDE = {
    "node_gains": ("cell_side_m",),
    "requests": ("num_files",),
    "positions": ("num_users",),
}


def command(line):
    """Run a script with its flags in the working folder, and return what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            replay.run_script(line)
        except SystemExit as stop:
            if stop.code:
                raise ValueError(f"{line} failed") from stop
    return printed.getvalue()


def write_json(path, document):
    Path(path).write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")


@functools.cache
def env_ids_of(script):
    """The ids that a script takes as --env."""
    accepted = []
    for env_id in discovery.env_ids() * ("--env " in command(f"{script} --help")):
        with contextlib.suppress(ValueError):
            command(f"{script} --env {env_id} --help")
            accepted.append(env_id)
    return accepted


def as_flags(keywords):
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in keywords.items())


def small_flags(env_id):
    return f"--env {env_id} {as_flags(small_keywords(env_id))}"


def pin_behaviour():
    cases = json.dumps(discovery.played_cases(), separators=(",", ":"))
    Path("cases.json.gz").write_bytes(gzip.compress(cases.encode(), mtime=0))


def pin_interface():
    names = {}
    for name in discovery.public_names():
        found, entry = replay.resolve(name), {}
        if inspect.isfunction(found) or (
            inspect.isclass(found) and not issubclass(found, BaseException | dict)
        ):
            entry["parameters"] = [
                f"{one.name}:{one.kind.name}"
                for one in inspect.signature(found).parameters.values()
            ]
        if inspect.isclass(found):
            ours = [base for base in found.__mro__ if base.__module__.startswith("d2denv")]
            entry["attributes"] = sorted({a for base in ours for a in vars(base) if a[0] != "_"})
        names[name] = entry
    lines = [
        line
        for script in discovery.scripts()
        for line in (script, *(f"{script} --env {one}" for one in env_ids_of(script)))
    ]
    flags = {
        line: sorted(set(re.findall(r"(?<![\w-])--[a-z][\w-]*", command(f"{line} --help"))))
        for line in lines
    }
    weights = {
        path.stem: hashlib.sha256(path.read_bytes()).hexdigest()
        for path in discovery.shipped_weights()
    }
    write_json("interface.json", {"names": names, "flags": flags, "weights": weights})


def pin_results(scratch):
    outputs = "--json evaluation.json --csv evaluation.csv"
    command(f"{EVALUATE} --episodes 3 --tuning-episodes 2 --num-users 200 {outputs}")
    shutil.copy(CHECKOUT / "examples/users.csv", ".")
    command("baselines/schedule.py users.csv --json schedule.json --csv schedule.csv")
    command(f"baselines/figures.py --quick --figure 10 --jobs 1 --out {scratch}/figures")
    shutil.copy(scratch / "figures/figure_10.csv", ".")
    shutil.copy(min((scratch / "figures/points").iterdir()), "sweep_point.npz")


def pin_commands(scratch):
    """Exports, evaluations and sweeps. commands.json says which command wrote each file."""
    cell = as_flags(small_keywords("D2DCache-v0"))
    errors = "--fading rayleigh --csi-error-db 3"
    written = {
        f"labels.{suffix}": f"{EXPORT} labels.{suffix} --phases 5 {cell} {errors}"
        for suffix in ("npz", "mat", "h5")
    }
    for env_id in env_ids_of(EXPORT):
        name = f"labels_{env_id}.npz"
        written[name] = f"{EXPORT} {name} --phases 5 {small_flags(env_id)}"
    evaluations = {f"evaluation_{one}": small_flags(one) for one in env_ids_of(EVALUATE)} | {
        "evaluation_free_power": f"{cell} --power-control full --free-power",
        "evaluation_problems": "--problems labels.npz",
        "sweep": f"{cell} --schedulers greedy itis --sweep min_sinr_db 0 9 --sweep-folder points",
    }
    for name, flags in evaluations.items():
        outputs = f"--json {name}.json --csv {name}.csv"
        written[f"{name}.json"] = f"{EVALUATE} --episodes 2 --tuning-episodes 2 {flags} {outputs}"
    for line in written.values():
        command(line)
    shutil.move("points", scratch)
    write_json("commands.json", written)


def pin_models(scratch):
    runs = {name: ("D2DCache-v0", flags) for name, flags in CELL_RUNS.items()}
    for env_id in set(env_ids_of(TRAIN)) - {"D2DCache-v0"}:
        flags = f"{SMALL_RUN} --timesteps 600 {small_flags(env_id)}"
        if "--warm-start-phases" in command(f"{TRAIN} --env {env_id} --help"):
            flags += " --warm-start-phases 4000"  # an untrained network admits nothing
        runs[f"run_{env_id}"] = env_id, flags
    scores = {}
    for name, (env_id, flags) in runs.items():
        command(f"{TRAIN} {flags} --out {scratch / name}")
        not_needed = shutil.ignore_patterns("*.png", "tensorboard", "*.previous.pt")
        shutil.copytree(scratch / name, name, ignore=not_needed)
        keywords = {"num_users": 20, "max_links": 2} if "stock" in name else {"num_users": 120}
        scores[name] = _score(
            name, env_id, keywords if name in CELL_RUNS else small_keywords(env_id)
        )
    graph = {"features_extractor_kwargs": {"width": 16, "depth": 1}}
    zips = [
        ("graph", PPO, LinkGraphPolicy, graph, "D2DCache-v0"),
        ("maskable_graph", MaskablePPO, MaskableLinkGraphPolicy, graph, "D2DCacheSequential-v0"),
        *((f"graph_{env_id}", PPO, LinkGraphPolicy, graph, env_id) for env_id in OTHER_GRAPH_IDS),
        *(
            (f"stock_{env_id}", PPO, "MultiInputPolicy", {"net_arch": [1]}, env_id)
            for env_id in set(env_ids_of(EVALUATE)) - {"D2DCache-v0"}
        ),
    ]
    for name, algorithm, policy, options, env_id in zips:
        is_for_the_cell = name.endswith("graph")
        keywords = {"num_users": 120} if is_for_the_cell else small_keywords(env_id)
        env = gym.make(env_id, **keywords)
        model = algorithm(policy, env, 0.01, n_steps=64, policy_kwargs=options, seed=0)
        model.learn(256).save(f"{name}.zip")
        env_id = "D2DCache-v0" if is_for_the_cell else env_id
        scores[f"{name}.zip"] = _score(f"{name}.zip", env_id, keywords)
    for path in Path().rglob("*.zip"):
        _recompress(path)
    write_json("model_scores.json", dict(sorted(scores.items())))


def _score(path, env_id, keywords):
    scenario = discovery.scenario_of(env_id, **keywords)
    result = evaluate(scenario, episodes=20, schedulers=[], agents={"pinned": load_agent(path)})
    assert sum(result["pinned"].rewards) > 0, f"{path} earns nothing, so its score pins nothing"
    return {"env_id": env_id, "scenario": keywords, "rewards": result["pinned"].rewards}


def _recompress(path):
    """SB3 stores its members unpacked, with a description of the machine that it never reads."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    del members["system_info.txt"]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def pin_objects():
    env = gym.make("D2DCache-v0", **recordings.SCENARIOS["phases"])
    env.reset(seed=0)
    Path("spec.json").write_text(env.spec.to_json(), encoding="utf-8")
    problem = env.unwrapped.problem
    at_full_power = problem.with_power_control("full")
    objects = {
        "scenario": env.unwrapped.scenario,
        "network": env.unwrapped.network,
        "named_network": read_users("users.csv"),
        "problem": problem,
        "allocation": d2denv.allocate_power(problem, baselines.greedy(problem)),
        "search_result": baselines.exhaustive_search(problem),
        "evaluation": evaluate(episodes=2, schedulers=["greedy"]),
        "full_power": (at_full_power, baselines.exhaustive_search(at_full_power)),
        "free_power": baselines.free_power(problem),
        "sweep": load_sweep("sweep.json"),
        "evaluations": {one.name: load_evaluation(one) for one in Path().glob("evaluation_*.json")},
        "environments": [],
    }
    for env_id in discovery.env_ids():
        keywords = small_keywords(env_id)
        spec = gym.make(env_id, **keywords).spec.to_json()
        keywords = small_keywords(env_id, {"scheduler": baselines.greedy})
        scenario = discovery.scenario_of(env_id, **keywords)
        assert scenario.delivery  # a scenario that has been used keeps this in its pickle
        objects["environments"].append((spec, keywords, scenario))
    Path("objects.pickle").write_bytes(pickle.dumps(objects, 4))


def pin_scenarios():
    """Each type of scenario, also with each kind of object that it can hold, and what it earns."""
    rng = np.random.default_rng(0)
    times_s, users = np.divmod(np.arange(400), 20)
    holdings = {
        "scheduler": baselines.cpc_removal,
        "node_gains": d2denv.NodeGains(10 ** rng.uniform(-12, -7, (50, 50))),
        "requests": d2denv.RequestTrace.from_arrays(None, rng.zipf(1.5, 2000) % 40),
        "positions": d2denv.PositionTrace.from_arrays(
            times_s, users, rng.uniform(0, 300, (400, 2))
        ),
    }
    pinned = []
    for env_id in discovery.env_ids():
        for held in ({}, *({name: value} for name, value in holdings.items())):
            keywords = small_keywords(env_id, held)
            if held.keys() <= keywords.keys():
                for idle in IDLE_BESIDE.get(next(iter(held), None), ()):
                    keywords.pop(idle, None)
                scenario = discovery.scenario_of(env_id, **keywords)
                rewards = replay.single(env_id, scenario.keywords())["step/reward"]
                pinned.append((env_id, scenario, rewards.tolist()))
    Path("scenarios.pickle").write_bytes(pickle.dumps(pinned, 4))


def pin_paths():
    """Each module:name that the docs, a spec, a pickle or an SB3 zip can hold. It comes last."""
    paths = {*discovery.defining_paths(), *discovery.entry_points()}
    for file in Path().rglob("*"):
        if file.suffix in (".pickle", ".zip"):
            paths.update(*map(discovery.paths_in_pickle, stored.pickles_in(file)))
    write_json("paths.json", sorted(paths))


def main(name):
    if (HERE / name).exists():
        sys.exit(f"tests/releases/{name} exists, and a release's fixtures never change")
    d2denv.compile_kernels()
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        (scratch / name).mkdir()
        with contextlib.chdir(scratch / name):
            pin_interface()
            pin_results(scratch)
            pin_commands(scratch)
            pin_behaviour()
            pin_models(scratch)
            pin_objects()
            pin_scenarios()
            pin_paths()
        shutil.copytree(scratch / name, HERE / name)


if __name__ == "__main__":
    main(*sys.argv[1:])
