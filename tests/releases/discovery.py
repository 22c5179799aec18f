"""Finding what the installed release offers, so that pinning the next one needs no edit."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import itertools
import pickle
import re
import runpy
import tomllib
import typing
from pathlib import Path

import gymnasium as gym
import replay

import d2denv
import d2denv.agents
import d2denv.wrappers

# The checkout that is installed, which need not be the one that holds this script.
CHECKOUT = Path(d2denv.__file__).parents[1]
# Each environment takes those of these that it knows.
_SMALL = {
    "num_users": 50,
    "cell_side_m": 300.0,
    "num_files": 40,
    "num_links": 9,
    "field_side_m": 200.0,
    "phases_per_episode": 3,
}
_EVERYTHING_ON = {
    "fading": "rayleigh",
    "shadowing_db": 6.0,
    "csi_error_db": 3.0,
    "cache_size": 2,
    "popularity_drift": 0.1,
    "speed_m_per_phase": 10.0,
}
_BASELINE_OPTIONS = {"seed": 1, "count": 3, "csi_error_db": 3.0, "cs_db": 6.0, "scenario": None}


def env_ids():
    ours = [one for one in gym.registry.values() if str(one.entry_point).startswith("d2denv.")]
    return sorted(spec.id for spec in ours)


def shipped_weights():
    return sorted(Path(d2denv.agents.__file__).parent.rglob("*.safetensors"))


def _project():
    return tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]


def scripts():
    """Each command's path in the checkout, such as baselines/evaluate.py."""
    modules = [entry.partition(":")[0] for entry in _project()["scripts"].values()]
    return [module.removeprefix("d2denv.").replace(".", "/") + ".py" for module in modules]


def public_names():
    """The names that the docs use, and those of the site's reference."""
    pages = [CHECKOUT / "README.md", *(CHECKOUT / "docs").glob("*.md")]
    text = "\n".join(page.read_text("utf-8") for page in pages)
    names = set(re.findall(r"\bd2denv(?:\.\w+)+", text))
    for module, imported in re.findall(r"from (d2denv[\w.]*) import ([\w, ]+)", text):
        names |= {f"{module}.{name.strip()}" for name in imported.split(",")}
    reference = runpy.run_path(str(CHECKOUT / "tools/reference_pages.py"))["PUBLIC"]
    for entry in itertools.chain(*reference.values()):
        if ":" in entry:
            names.add(entry.replace(":", "."))
        else:
            names |= {f"{entry}.{name}" for name in importlib.import_module(entry).__all__}
    return sorted(names)


def defining_paths():
    """Where each public function and class is defined, since a pickle of one names that module."""
    for found in map(replay.resolve, public_names()):
        if inspect.ismodule(found):
            yield found.__name__
        elif inspect.isfunction(found) or inspect.isclass(found):
            yield f"{found.__module__}:{found.__qualname__}"


def entry_points():
    """The entry points of the specs, in all their forms, and those of the installed commands."""
    for env_id in env_ids():
        batch = gym.make_vec(env_id, 1, autoreset_mode="same_step", **small_keywords(env_id))
        for spec in (gym.spec(env_id), batch.spec):
            yield from filter(None, (spec.entry_point, spec.vector_entry_point))
    yield from _project()["scripts"].values()


def paths_in_pickle(data):
    """The module:name of each function and class of ours that a pickle refers to."""
    paths = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("d2denv"):
                paths.add(f"{module}:{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(data)).load()
    return paths


def scenario_of(env_id, **keywords):
    return gym.make(env_id, **keywords).unwrapped.scenario


def small_keywords(env_id, more=()):
    known = scenario_of(env_id).keywords()
    return {name: value for name, value in (_SMALL | dict(more)).items() if name in known}


def _choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for part in typing.get_args(annotation) for choice in _choices(part)]


def _variations(env_id):
    """Each keyword changed by itself: to each of its choices, or to another number."""
    small = small_keywords(env_id)
    scenario = scenario_of(env_id, **small)
    for field in dataclasses.fields(scenario):
        value = getattr(scenario, field.name)
        others = _choices(field.type)
        if isinstance(value, bool):
            others = [not value]
        elif isinstance(value, int | float):
            others = [value + 1 if isinstance(value, int) else 0.9 * value or 0.5]
        yield from (small | {field.name: other} for other in others if other != value)


def _environment_cases(env_id):
    usual = [small_keywords(env_id), small_keywords(env_id, _EVERYTHING_ON)]
    stored = {"problems": "labels.npz"}  # in the working folder
    for keywords in ({}, *usual, stored, *_variations(env_id)):
        yield {"play": "single", "env_id": env_id, "keywords": keywords}
    for keywords, mode in itertools.product([*usual, stored], ("next_step", "same_step")):
        yield {"play": "batch", "env_id": env_id, "keywords": keywords, "mode": mode}
    for name in d2denv.wrappers.__all__:
        wrapped = {"env_id": env_id, "keywords": usual[0], "wrapper": f"d2denv.wrappers.{name}"}
        yield {"play": "single", **wrapped}
        yield {"play": "batch", "mode": "same_step", **wrapped}


def _pettingzoo_cases(names):
    factories = [name for name in names if name.endswith("parallel_env")]
    for factory, env_id, reward in itertools.product(
        factories, env_ids(), ("team", "own", "marginal")
    ):
        keywords = small_keywords(env_id, _EVERYTHING_ON) | {"reward": reward}
        if "env_id" in inspect.signature(replay.resolve(factory)).parameters:
            keywords["env_id"] = env_id
        yield {"play": "pettingzoo", "factory": factory, "keywords": keywords}


def _decision_cases(names):
    """Every shipped agent, and every baseline of a problem or an observation, under each rule."""
    methods = [(path.stem, ("problem", "observation"), {}) for path in shipped_weights()]
    for name in names:
        found = replay.resolve(name)
        if name.startswith("d2denv.baselines.") and inspect.isfunction(found):
            first, *others = inspect.signature(found).parameters
            options = {key: value for key, value in _BASELINE_OPTIONS.items() if key in others}
            methods.append((name, {first} & {"problem", "observation"}, options))
    for env_id in sorted(set(env_ids()) - {"D2DCacheSequential-v0"}):  # that repeats the cell
        for more in ({}, _EVERYTHING_ON, {"power_control": "full"}):
            common = {"play": "decisions", "env_id": env_id}
            common["keywords"] = small_keywords(env_id, more)
            for name, inputs, options in methods:
                yield from (
                    {**common, "name": name, "takes": one, "options": options} for one in inputs
                )


def played_cases():
    """Each case that the release accepts, with summaries of what it gave under "gave"."""
    names = public_names()
    cases = itertools.chain(
        *map(_environment_cases, env_ids()), _pettingzoo_cases(names), _decision_cases(names)
    )
    played = {}
    for case in cases:
        with contextlib.suppress(ValueError, TypeError, AssertionError):  # it does not apply
            gave = {path: replay.summary(array) for path, array in replay.play(case).items()}
            played[repr(case)] = case | {"gave": gave}
    return list(played.values())
