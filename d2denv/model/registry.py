"""One record per environment. The environments, commands and agents all look it up here."""

import copyreg
import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from ..support import checks
from .scenario import BaseScenario, Scenario

EntryPoint = str | Callable[..., object]
"""A class or a function, or its "module:name", which is imported when it is first needed."""


class EntryPoints(NamedTuple):
    """The classes of an environment's forms, each as "module:Class".

    Attributes:
        single: What `gym.make` makes.
        batched: What `gym.make_vec` makes. With None, it runs copies of the single form.
        parallel: The PettingZoo form, if there is one.
    """

    single: str
    batched: str | None = None
    parallel: str | None = None


SCHEDULING_FORMS = EntryPoints(
    "d2denv.core.env:D2DCacheEnv",
    "d2denv.core.vector_env:D2DCacheVectorEnv",
    "d2denv.multiagent:D2DCacheParallelEnv",
)
"""These serve any environment with one action per link slot. Their `env_id=` says which one."""

_SEQUENTIAL_FORMS = EntryPoints(
    "d2denv.core.sequential_env:D2DCacheSequentialEnv",
    "d2denv.core.vector_env:make_sequential_batch",
)


class DataSetFormat(NamedTuple):
    """How an environment plays the stored problems that `problems=` gives it.

    Attributes:
        phase_generator: Takes the scenario and the problems, and returns a `StoredGenerator`.
        open: Takes a path, `GainOptions` and the scenario's `delivery`, and returns a `DataSet`.
        reader_name: The function with which users open such a data set. A name without a module
            is one of `d2denv.readers`.
    """

    phase_generator: EntryPoint
    open: EntryPoint
    reader_name: str


@dataclass(frozen=True)
class EnvRecord:
    """Describes one environment to the package: its keywords, its phases and its classes.

    Args:
        scenario_type: The dataclass of its keywords. Its `env_id` is the environment's id.
        phase_generator: Takes a scenario, and returns the `PhaseGenerator` that draws its phases.
        entry_points: Its classes. The default suits any environment that schedules links.
        sequential_id: The id of a form that admits one link per step, if it should have one.
        data_sets: How it reads and plays stored problems, if it can.
        action_rule: Takes a scenario, and returns the `ActionRule` by which the scheduling forms
            read and score an action. By default an action switches links on or off.
        link_view: The `LinkView` through which `LinkByLink` shows one link at a time.
        graph_view: The `GraphView` that turns an observation into a graph. The two default views
            serve the environments that schedule links, and refuse all others.
    """

    scenario_type: type[BaseScenario]
    phase_generator: EntryPoint
    entry_points: EntryPoints = SCHEDULING_FORMS
    sequential_id: str | None = None
    data_sets: DataSetFormat | None = None
    action_rule: EntryPoint | None = None
    link_view: EntryPoint = "d2denv.wrappers.link_by_link:OnOffLinkView"
    graph_view: EntryPoint = "d2denv.wrappers.graph:LinkGraphView"

    @property
    def id(self) -> str:
        """The id for `gym.make`."""
        return self.scenario_type.env_id

    @property
    def ids(self) -> list[str]:
        """The id, followed by that of the sequential form if there is one."""
        return [self.id] if self.sequential_id is None else [self.id, self.sequential_id]

    def make(self, form: str, /, *arguments: object, **keywords: object) -> Any:
        """Make one form of the environment, without Gymnasium's wrappers.

        Args:
            form: "single", "batched" or "parallel".
            *arguments: Passed to the form's class.
            **keywords: Passed to the form's class.

        Raises:
            ValueError: The environment has no such form, or `env_id` names another environment.
        """
        entry_point = getattr(self.entry_points, form)
        if entry_point is None:
            raise ValueError(f"{self.id} has no {form} form")
        if _is_scheduling_form(entry_point):
            check_env_id(keywords.get("env_id"), self)
            keywords["env_id"] = self.id
        return load(entry_point)(*arguments, **keywords)


class _SequentialSpec(EnvSpec):
    """Has a vector entry point only for a call of `make_vec` that passes `autoreset_mode`.

    With a vector entry point, Gymnasium refuses `wrappers` and `vector_kwargs`. Without one, it
    cannot take `autoreset_mode`. Released programs use both, so this relies on an undocumented
    order: `make_vec` moves the spec's keywords to a dict of its own, `_set_aside`, and adds the
    call's keywords to that dict before it reads the entry point.
    """

    def __setattr__(self, name: str, value: object) -> None:
        if name == "kwargs":
            self.__dict__["_set_aside"] = self.__dict__.get("kwargs", {})
        if name != "vector_entry_point":
            super().__setattr__(name, value)

    @property
    def vector_entry_point(self) -> str | None:  # type: ignore[override]
        asked = "autoreset_mode" in self.__dict__["_set_aside"] | self.kwargs
        return _SEQUENTIAL_FORMS.batched if asked else None


_RECORDS: dict[str, EnvRecord] = {}


def register_env(record: EnvRecord) -> None:
    """Make an environment known to Gymnasium, and to this package's commands and agents.

    Call it in the module that defines the scenario class, so that "module:Id" finds it.
    Registering an id again replaces its record, as happens when a notebook's cell is rerun.

    Args:
        record: The environment's description.

    Raises:
        ValueError: The scenario class has no `env_id`, or an id is taken by another environment.
    """
    checks.instance_of("record", record, EnvRecord)
    scenario_type = record.scenario_type
    if not (isinstance(scenario_type, type) and issubclass(scenario_type, BaseScenario)):
        raise checks.bad_value("scenario_type", scenario_type, "a subclass of BaseScenario")
    if "env_id" not in vars(scenario_type):
        raise ValueError(f"{scenario_type.__name__} needs an `env_id: ClassVar[str]` of its own")
    replaced = _RECORDS.get(record.id)
    free_ids = [] if replaced is None or _is_built_in(replaced) else replaced.ids
    for env_id in record.ids:
        if env_id in gym.registry and env_id not in free_ids and not _is_built_in(record):
            raise ValueError(f"the id {env_id} is taken by another environment")
    for env_id in free_ids:
        gym.registry.pop(env_id, None)
    _RECORDS[record.id] = record

    # The shared classes are told which environment to play, unless it is their default.
    named = {} if scenario_type is Scenario else {"env_id": record.id}
    if not _is_built_in(record):
        # A worker process has not run the user's registration, so specs and scenarios bring it.
        copyreg.pickle(scenario_type, lambda one: (_restore_scenario, (record, vars(one))))
        named = {"env_id": f"{scenario_type.__module__}:{record.id}"}
    for env_id, forms in zip(record.ids, (record.entry_points, _SEQUENTIAL_FORMS), strict=False):
        single, batched, _ = forms
        is_shared = forms is _SEQUENTIAL_FORMS or _is_scheduling_form(single)
        keywords = named if is_shared else {}
        gym.register(env_id, single, vector_entry_point=batched, kwargs=keywords)
        if forms is _SEQUENTIAL_FORMS:
            gym.registry[env_id] = _SequentialSpec(env_id, single, kwargs=keywords)


def env_records() -> list[EnvRecord]:
    """Return the records registered so far, in the order of their registration."""
    return list(_RECORDS.values())


def env_ids() -> list[str]:
    """Return every id registered so far, those of the sequential forms included."""
    return [env_id for record in env_records() for env_id in record.ids]


def env_record(which: str | BaseScenario | type[BaseScenario]) -> EnvRecord:
    """Look up an environment's record.

    Args:
        which: A scenario, a scenario class, or an id. A sequential form's id gives the record of
            its environment. For "module:Id" the module is imported first, if the id is unknown.

    Raises:
        ValueError: No such environment is registered.
    """
    name = which if isinstance(which, str) else getattr(which, "env_id", repr(which))
    module, _, env_id = name.rpartition(":")
    if module and env_id not in env_ids():
        importlib.import_module(module)
    checks.known_names("environment", [env_id], env_ids())
    return next(record for record in env_records() if env_id in record.ids)


def check_env_id(env_id: Any, record: EnvRecord) -> None:
    """Refuse the keyword `env_id`, unless it is None or names the environment of `record`."""
    if env_id is not None and (env_record(env_id).id != record.id or env_id in record.ids[1:]):
        raise ValueError(
            f"env_id={env_id!r} does not match {record.id}, the environment that is being made; "
            f"leave the keyword out, or make {env_id!r} by its own id"
        )


def record_to_play(class_default: type[BaseScenario], env_id: str | None) -> EnvRecord:
    """Return the record of the environment that a class plays when it is given `env_id`.

    Args:
        class_default: The type of scenario that the class plays without an `env_id`.
        env_id: The keyword that the class was given, if any.

    Raises:
        ValueError: The class cannot play that environment.
    """
    record = env_record(class_default if env_id is None else env_id)
    is_general = class_default is Scenario
    if _is_built_in(record):
        can_play = is_general and schedules_links(record)
    else:  # a user's own class may be derived from one of ours
        can_play = is_general or issubclass(record.scenario_type, class_default)
    check_env_id(env_id, record if can_play else env_record(class_default))
    return record


def schedules_links(record: EnvRecord) -> bool:
    """Whether the classes of `SCHEDULING_FORMS` can play this environment."""
    return _is_scheduling_form(record.entry_points.parallel)


def data_set_format(scenario: BaseScenario) -> DataSetFormat:
    """Return how the scenario's environment plays stored problems, or raise a ValueError."""
    data_sets = env_record(scenario).data_sets
    if data_sets is None:
        able = ", ".join(record.id for record in env_records() if record.data_sets)
        raise ValueError(f"stored problems are for {able}, not {scenario.env_id}")
    return data_sets


def load(entry_point: EntryPoint) -> Callable[..., Any]:
    """Return the class or the function that an entry point names."""
    found: Callable[..., Any] = (
        pkgutil.resolve_name(entry_point) if isinstance(entry_point, str) else entry_point
    )
    return found


def _is_scheduling_form(entry_point: str | None) -> bool:
    """Only the names of the classes are compared, since earlier releases had other module paths."""
    module, _, name = str(entry_point).partition(":")
    is_ours = module.partition(".")[0] == "d2denv"
    return is_ours and any(str(form).endswith(f":{name}") for form in SCHEDULING_FORMS)


def _is_built_in(record: EnvRecord) -> bool:
    return record.scenario_type.__module__.startswith("d2denv.")


def _restore_scenario(record: EnvRecord, state: dict[str, object]) -> BaseScenario:
    """Unpickle a user's scenario, and register its environment if this process lacks it."""
    known = _RECORDS.get(record.id)
    if known is None or known.scenario_type is not record.scenario_type:
        register_env(record)
    scenario = object.__new__(record.scenario_type)
    vars(scenario).update(state)
    return scenario
