"""The site's reference: one mkdocstrings directive for each public name.

`python tools/reference_pages.py` lists the public docstrings that are missing or incomplete.
"""

import dataclasses
import importlib
import inspect
import itertools
import pkgutil
from collections.abc import Iterator
from typing import Protocol

# A module stands for the names in its `__all__`, except for those that another page lists.
PUBLIC = {
    "core": ["d2denv"],
    "environments": [
        "d2denv:D2DCacheEnv",
        "d2denv.core.sequential_env:D2DCacheSequentialEnv",
        "d2denv.tasks.pairs.env:D2DPairsEnv",
        "d2denv.tasks.power.env:D2DCacheContinuousEnv",
        "d2denv.tasks.power.env:D2DPairsContinuousEnv",
        "d2denv.tasks.fair.env:D2DPairsFairEnv",
        "d2denv.tasks.placement.env:D2DCachePlacementEnv",
        "d2denv.tasks.underlay.env:D2DUnderlayEnv",
        "d2denv.core.vector_env:D2DCacheVectorEnv",
        "d2denv.tasks.pairs.env:D2DPairsVectorEnv",
        "d2denv.tasks.power.env:D2DCacheContinuousVectorEnv",
        "d2denv.tasks.power.env:D2DPairsContinuousVectorEnv",
        "d2denv.tasks.fair.env:D2DPairsFairVectorEnv",
        "d2denv.tasks.placement.env:D2DCachePlacementVectorEnv",
        "d2denv.tasks.underlay.env:D2DUnderlayVectorEnv",
        "d2denv.multiagent:parallel_env",
        "d2denv.tasks.fair.multiagent:parallel_env",
        "d2denv.tasks.placement.multiagent:parallel_env",
        "d2denv.tasks.underlay.multiagent:D2DUnderlayParallelEnv",
        "d2denv.tasks.underlay.views:PairView",
        "d2denv.tasks.underlay.views:PairGraphView",
        "d2denv.wrappers",
        "d2denv.wrappers.link_by_link:OnOffLinkView",
        "d2denv.wrappers.graph:LinkGraphView",
    ],
    "baselines": [
        "d2denv.baselines",
        "d2denv.baselines.fair",
        "d2denv.baselines.placement",
        "d2denv.baselines.underlay",
    ],
    "evaluation": ["d2denv.baselines.evaluation", "d2denv.baselines.evaluate:main"],
    "agents": ["d2denv.agents"],
    "training": [
        "d2denv.agents.train:main",
        "d2denv.agents.curves",
        "d2denv.agents.training",
        "d2denv.agents.training.trainer:Trainer",
        "d2denv.agents.training.trainer:Validation",
        "d2denv.agents.training.trainer:Provenance",
    ],
    "readers": ["d2denv.readers", "d2denv.tasks.underlay.data_sets:read_cells"],
    "extending": [
        "d2denv:BaseScenario",
        "d2denv:PhaseGenerator",
        "d2denv:DelegatingGenerator",
        "d2denv:EntryPoints",
        "d2denv:DataSetFormat",
        "d2denv.wrappers.link_by_link:LinkView",
        "d2denv.wrappers.graph:GraphView",
    ],
}


def public_names(title: str | None = None) -> list[str]:
    """Return each public name as module:name, for one page or for all pages."""
    entries = list(itertools.chain(*PUBLIC.values()))
    names = []
    for entry in PUBLIC[title] if title else entries:
        if ":" in entry:
            names.append(entry)
        else:
            exported = [f"{entry}:{name}" for name in importlib.import_module(entry).__all__]
            names += [name for name in exported if name not in entries]
    return names


def docstring_faults(name: str, documented: object) -> Iterator[str]:
    """Yield a message if a function or class has no docstring, or has parameters but no `Args:`."""
    if not documented.__doc__:
        yield f"{name} is public, and has no docstring"
    elif _needs_args(documented) and "Args:" not in documented.__doc__:
        yield f"{name} is public, and its docstring has no Args section"


def all_faults() -> list[str]:
    """Return the `docstring_faults` of all public names."""
    names = public_names()
    return [fault for name in names for fault in docstring_faults(name, pkgutil.resolve_name(name))]


def reference_pages() -> dict[str, str]:
    """Return the Markdown of each page, by its path, or raise a ValueError with `all_faults`."""
    if faults := all_faults():
        raise ValueError("\n".join(faults))
    pages = {}
    for title in PUBLIC:
        directives = map(_directive, public_names(title))
        pages[f"reference/{title}.md"] = "\n\n".join([f"# {title.capitalize()}", *directives])
    return pages


def _needs_args(documented: object) -> bool:
    """Records document each field instead. Users construct no errors or abstract classes."""
    if isinstance(documented, type) and (
        dataclasses.is_dataclass(documented)
        or issubclass(documented, tuple | dict | BaseException)
        or inspect.isabstract(documented)
        or Protocol in documented.__bases__
    ):
        return False
    return callable(documented) and bool(inspect.signature(documented).parameters)


def _directive(name: str) -> str:
    """Point at the definition, because many functions hide a module of the same name."""
    definition = pkgutil.resolve_name(name)
    heading = name.replace(":", ".")
    if not hasattr(definition, "__name__"):  # a constant, which its class describes
        return f"## `{heading}`\n\nA ready-made `{type(definition).__name__}`."
    options = f"{{heading: {heading}, toc_label: {name.partition(':')[2]}}}"
    return f"::: {definition.__module__}.{definition.__name__}\n    options: {options}"


if __name__ == "__main__":
    print("\n".join(all_faults()) or "Every public docstring is complete.")
