"""Small benchmarks in a folder of their own, made by the tool that makes the shipped ones."""

import json
import runpy

from samples import ROOT

from d2denv.core import benchmark

TOOL = runpy.run_path(str(ROOT / "tools/make_benchmark.py"))


def declare(folder, monkeypatch, name, env_id, keywords, instances=6, **fields):
    """Declare a benchmark in `folder`, which takes the place of the shipped ones."""
    monkeypatch.setattr(benchmark, "TASKS_FOLDER", folder)
    path = folder / "task" / "benchmarks" / f"{name}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    fields |= {"env_id": env_id, "keywords": keywords, "instances": instances}
    texts = {"description": "A small one", "best_values_note": "A note."}
    path.write_text(json.dumps({"format_version": 1} | texts | fields))
    return path


def make(name, *flags):
    """Run the tool, and return the benchmark as it is afterwards."""
    TOOL["main"]([name, *map(str, flags)])
    benchmark._checked_arrays.cache_clear()
    return benchmark.load_benchmark(name)


def all_on(env, time_limit_s, rng):
    """A poor search, which is easy to beat."""
    steps = env.scenario.delivery.phases_per_episode
    return [[1] * env.action_space.shape[0]] * steps, 1e4, False
