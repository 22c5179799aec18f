"""Keeps the module paths of earlier releases working, for programs, pickles, specs and SB3 zips."""

import copyreg
import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "d2denv.agents.gnn": "d2denv.agents.scheduling",
    "d2denv.agents.gnn.aggregation": "d2denv.agents.scheduling.architecture",
    "d2denv.agents.placement.memory_agent": "d2denv.agents.placement.agent",
    "d2denv.agents.placement.memory_features": "d2denv.agents.placement.memory_network",
    "d2denv.agents.policies": "d2denv.agents.scheduling.policies",
    "d2denv.agents.sb3": "d2denv.agents.adapters",
    "d2denv.agents.sb3.graph_power_agent": "d2denv.agents.power.graph_policy",
    "d2denv.agents.sb3.vec_env": "d2denv.agents.adapters.vec_env",
    "d2denv.agents.sum_rate": "d2denv.agents.power",
    "d2denv.agents.sum_rate.agent": "d2denv.agents.fair.agent",
    "d2denv.agents.sum_rate.numpy_network": "d2denv.agents.power.agent",
    "d2denv.agents.training.scheduling": "d2denv.agents.scheduling",
    "d2denv.agents.training.scheduling.settings": "d2denv.agents.training.settings",
    "d2denv.baselines.admit_all": "d2denv.baselines.scheduling.admit_all",
    "d2denv.baselines.channel_search": "d2denv.baselines.scheduling.channel_search",
    "d2denv.baselines.channels": "d2denv.baselines.scheduling.channels",
    "d2denv.baselines.clusters": "d2denv.baselines.scheduling.clusters",
    "d2denv.baselines.cpc_removal": "d2denv.baselines.scheduling.cpc_removal",
    "d2denv.baselines.dcpc_removal": "d2denv.baselines.scheduling.dcpc_removal",
    "d2denv.baselines.evaluation.methods": "d2denv.baselines.core.methods",
    "d2denv.baselines.evaluation.rollout": "d2denv.baselines.core.rollout",
    "d2denv.baselines.evaluation.task": "d2denv.baselines.core.task",
    "d2denv.baselines.evaluation.tasks": "d2denv.baselines.tasks",
    "d2denv.baselines.exhaustive": "d2denv.baselines.scheduling.exhaustive",
    "d2denv.baselines.fair.weighted_policy": "d2denv.baselines.fair.rules",
    "d2denv.baselines.fairness": "d2denv.baselines.fair",
    "d2denv.baselines.fairness.bound": "d2denv.baselines.fair.bound",
    "d2denv.baselines.fairness.rules": "d2denv.baselines.fair.rules",
    "d2denv.baselines.fairness.time_sharing": "d2denv.baselines.fair.time_sharing",
    "d2denv.baselines.fairness.tracking": "d2denv.baselines.fair.tracking",
    "d2denv.baselines.fairness.weighted_policy": "d2denv.baselines.fair.rules",
    "d2denv.baselines.flashlinq": "d2denv.baselines.scheduling.flashlinq",
    "d2denv.baselines.fplinq": "d2denv.baselines.scheduling.fplinq",
    "d2denv.baselines.free_power": "d2denv.baselines.scheduling.free_power",
    "d2denv.baselines.frontier": "d2denv.baselines.scheduling.frontier",
    "d2denv.baselines.greedy": "d2denv.baselines.scheduling.greedy",
    "d2denv.baselines.itis": "d2denv.baselines.scheduling.itis",
    "d2denv.baselines.itlinq": "d2denv.baselines.scheduling.itlinq",
    "d2denv.baselines.local_search": "d2denv.baselines.scheduling.local_search",
    "d2denv.baselines.max_links": "d2denv.baselines.scheduling.max_links",
    "d2denv.baselines.pair_rules": "d2denv.baselines.pairs.rules",
    "d2denv.baselines.placement.forecast": "d2denv.baselines.placement.neighbours",
    "d2denv.baselines.placement.link_model": "d2denv.baselines.placement.neighbours",
    "d2denv.baselines.posterior_sampling": "d2denv.baselines.scheduling.posterior_sampling",
    "d2denv.baselines.posterior_search": "d2denv.baselines.scheduling.posterior_search",
    "d2denv.baselines.random_links": "d2denv.baselines.scheduling.random_links",
    "d2denv.baselines.simple_powers": "d2denv.baselines.power.rules",
    "d2denv.baselines.strongest_link": "d2denv.baselines.scheduling.strongest_link",
    "d2denv.baselines.wmmse": "d2denv.baselines.scheduling.wmmse",
    "d2denv.continuous": "d2denv.tasks.power",
    "d2denv.continuous.env": "d2denv.tasks.power.env",
    "d2denv.continuous.scenario": "d2denv.tasks.power.scenario",
    "d2denv.env": "d2denv.core.env",
    "d2denv.estimation": "d2denv.model.estimation",
    "d2denv.fairness": "d2denv.tasks.fair",
    "d2denv.fairness.channel": "d2denv.tasks.fair.problem",
    "d2denv.fairness.env": "d2denv.tasks.fair.env",
    "d2denv.fairness.multiagent": "d2denv.tasks.fair.multiagent",
    "d2denv.fairness.problem": "d2denv.tasks.fair.problem",
    "d2denv.fairness.scenario": "d2denv.tasks.fair.scenario",
    "d2denv.fairness.vector_env": "d2denv.tasks.fair.env",
    "d2denv.graphs": "d2denv.model.graphs",
    "d2denv.layout": "d2denv.model.layout",
    "d2denv.network": "d2denv.model.network",
    "d2denv.node_gains": "d2denv.model.node_gains",
    "d2denv.pairs": "d2denv.tasks.pairs",
    "d2denv.pairs_env": "d2denv.tasks.pairs.env",
    "d2denv.pairs_scenario": "d2denv.tasks.pairs.scenario",
    "d2denv.placement": "d2denv.tasks.placement",
    "d2denv.placement_env": "d2denv.tasks.placement.env",
    "d2denv.placement_multiagent": "d2denv.tasks.placement.multiagent",
    "d2denv.placement_scenario": "d2denv.tasks.placement.scenario",
    "d2denv.placement_vector_env": "d2denv.tasks.placement.env",
    "d2denv.popularity": "d2denv.model.popularity",
    "d2denv.power": "d2denv.model.power",
    "d2denv.problem": "d2denv.model.problem",
    "d2denv.readers.data_sets": "d2denv.readers.networks.data_sets",
    "d2denv.readers.gains": "d2denv.readers.networks.data_sets",
    "d2denv.readers.layout_stacks": "d2denv.readers.networks.layouts",
    "d2denv.readers.layouts": "d2denv.readers.networks.layouts",
    "d2denv.readers.node_gains": "d2denv.readers.nodes.gains",
    "d2denv.readers.position_traces": "d2denv.readers.traces.positions",
    "d2denv.readers.request_traces": "d2denv.readers.traces.requests",
    "d2denv.readers.stacks": "d2denv.readers.networks.stacks",
    "d2denv.readers.text": "d2denv.readers.formats.text",
    "d2denv.readers.users": "d2denv.readers.networks.users",
    "d2denv.recorded": "d2denv.model.traces",
    "d2denv.registration": "d2denv.model.registry",
    "d2denv.registry": "d2denv.model.registry",
    "d2denv.scenario": "d2denv.model.scenario",
    "d2denv.seeds": "d2denv.model.seeds",
    "d2denv.sequential_env": "d2denv.core.sequential_env",
    "d2denv.simulator": "d2denv.core",
    "d2denv.simulator.generators": "d2denv.core.generators",
    "d2denv.traces": "d2denv.model.traces",
    "d2denv.vector_env": "d2denv.core.vector_env",
}
"""The present path of each module that has moved. A package's modules move with it."""


def present_path(name: str) -> str:
    """Return where the module of this path is now."""
    parent, dot, child = name.rpartition(".")
    return MOVED.get(name) or (present_path(parent) + dot + child if parent else name)


class _OldPaths:
    """An import finder and loader that gives the present module for an old path."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if not name.startswith("d2denv.") or present_path(name) == name:
            return None
        present = importlib.util.find_spec(present_path(name))
        return present and ModuleSpec(name, self, origin=present.origin)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        """Replace the empty module. An import returns whatever `sys.modules` then holds."""
        sys.modules[module.__name__] = importlib.import_module(present_path(module.__name__))


class _Package(ModuleType):
    """A package whose former modules are still its attributes."""

    def __getattr__(self, name: str) -> ModuleType:
        if f"{self.__name__}.{name}" not in MOVED:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return importlib.import_module(f"{self.__name__}.{name}")

    def __setattr__(self, name: str, value: object) -> None:
        # Importing the old module `baselines.greedy` must not hide the function of that name.
        if not (isinstance(value, ModuleType) and callable(vars(self).get(name))):
            super().__setattr__(name, value)


# cloudpickle knows only plain modules, and a user's function often refers to one of ours.
copyreg.dispatch_table[_Package] = lambda package: (importlib.import_module, (package.__name__,))


def keep_old_paths(package: str) -> None:
    """Make old paths importable, and make a package's former modules its attributes."""
    sys.modules[package].__class__ = _Package
    if not any(isinstance(finder, _OldPaths) for finder in sys.meta_path):
        sys.meta_path.insert(0, _OldPaths())  # ahead of files that an earlier installation has left
