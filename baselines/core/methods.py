"""A method is anything that gets a row of the table: a baseline or an agent, with its settings."""

import dataclasses
import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

from numpy.typing import ArrayLike

from d2denv.agents.agent import Agent
from d2denv.agents.policy_agent import PolicyAgent
from d2denv.core.spaces import Observation
from d2denv.kernels.compiler import compiled_clock_s
from d2denv.model.power import Allocation
from d2denv.model.problem import LinkProblem, UnsupportedWeightsError, has_file_weights
from d2denv.model.scenario import BaseScenario
from d2denv.support import checks, memory

from ..search.exact import SearchResult

MAX_MIN_HINT = "Under max-min powers no search uses the weights; with --power-control full they do."


Options = Mapping[str, object]
SearchSpace = Mapping[str, Sequence[float]]
Answer = ArrayLike | SearchResult | Allocation


@dataclass(frozen=True)
class Method:
    """A baseline or an agent, with its settings.

    Args:
        name: The name in tables and in `schedulers=`.
        function: A scheduler, from a `LinkProblem` of n links to the (n,) bools to admit. In
            power control it may return watts or an `Allocation`. In a task that does not
            schedule links, it is a policy from an observation to an action.
        options: The keywords that `function` is called with.
        grid: The settings among which tuning chooses. Each maps keywords to values.
        seeded: Whether `function` takes a keyword `seed`, which differs for each decision.
        is_exact: Whether it is an exact search, which takes `time_limit_s` and `starts` and
            returns a `SearchResult`.
        by_default: Whether it is evaluated when the user names no baselines.
        sets_powers: Whether it returns an `Allocation` with powers that no action could choose.
        assigns_channels: Whether it returns the channel of each link, (n,) integers. Other
            schedulers are called once per channel.
        preprocess: Changes the problem before `function` gets it.
        env_attributes: For a placement rule, the attributes of the environment that it is given
            as keywords.
        search_space: All values of each setting in rising order, those of the grid included.
            With it, tuning starts on the grid and may leave it.
        label: For an agent, the name of its row. Several agents with one label are training seeds.
    """

    name: str
    function: Callable[..., object]
    options: Options = field(default_factory=dict)
    grid: tuple[Options, ...] = ()
    seeded: bool = False
    is_exact: bool = False
    by_default: bool = True
    sets_powers: bool = False
    assigns_channels: bool = False
    preprocess: Callable[[LinkProblem], LinkProblem] | None = None
    env_attributes: tuple[str, ...] = ()
    search_space: SearchSpace = field(default_factory=dict)
    label: str | None = None

    @property
    def row_name(self) -> str:
        """The name of the row to which the method's scores go."""
        return self.label or self.name

    @property
    def own_function(self) -> Callable[..., object]:
        """What the user wrote, which is the policy of a `PolicyAgent`, or else `function`."""
        return self.function.policy if isinstance(self.function, PolicyAgent) else self.function

    @property
    def settings(self) -> dict[str, object]:
        """The options that results show. The time limit is left out, as it belongs to the run."""
        return {name: value for name, value in self.options.items() if name != "time_limit_s"}

    def with_options(self, options: Options) -> "Method":
        """Return a copy that has these options too, and that is no longer tuned."""
        return dataclasses.replace(self, options={**self.options, **options}, grid=())

    def with_checked_options(self, options: Options) -> "Method":
        """Like `with_options`, but raise a ValueError for a keyword that the function lacks."""
        parameters = list(inspect.signature(self.function).parameters.values())[1:]
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            reserved = ("seed", "starts") if self.is_exact else ("seed",)
            known = [parameter.name for parameter in parameters if parameter.name not in reserved]
            checks.known_names(f"setting of {self.name}", options, known)
        return self.with_options(options)

    def for_scenario(self, scenario: BaseScenario) -> "Method":
        """Give an agent what it may know of the scenario, such as the size of the CSI error.

        Raises:
            ValueError: The agent chooses another kind of action than the environment takes, or
                needs positions where there are none.
        """
        if not isinstance(self.function, Agent):  # lazy options are found before any clock runs
            return dataclasses.replace(self, options=dict(self.options))
        if {scenario.decides, *scenario.also_takes}.isdisjoint(self.function.decides):
            kinds = f"it chooses {self.function.decides[0]}, and {scenario.env_id} asks for"
            raise ValueError(f"agent {self.name}: {kinds} {scenario.decides}")
        if self.function.needs_positions and not scenario.delivery.has_positions:
            raise ValueError(
                f"agent {self.name} needs the users' positions, and the nodes of "
                f"{scenario.delivery.nodes} have none"
            )
        return self.with_options(self.function.settings_for(scenario.delivery))

    def outside_training(self, scenario: BaseScenario, is_matrix: bool = False) -> str | None:
        """For an agent, say how the scenario differs from those that it was trained on."""
        if not isinstance(self.function, Agent):
            return None
        return ", ".join(self.function.outside_training(scenario, is_matrix)) or None

    def for_episode(self, seed: int) -> "Method":
        """Return the method without anything that it remembers of earlier episodes."""
        if isinstance(self.function, PolicyAgent):  # its runner clears the policy's memory
            return self
        function = memory.start_episode(self.function, seed)
        return self if function is self.function else dataclasses.replace(self, function=function)

    def state_digest(self) -> bytes | None:
        """Hash the state that `for_episode` cannot clear. Return None if there is none."""
        return memory.state_digest(self.own_function)

    def decide(self, given: LinkProblem | Observation, seed: list[int]) -> Answer:
        """Call the function on a problem or an observation, with the options and the seed."""
        if self.preprocess is not None:
            given = self.preprocess(cast(LinkProblem, given))
        seeding = {"seed": seed} if self.seeded else {}
        return cast(Answer, self.function(given, **self.options, **seeding))


def grid_of(**axes: Iterable[object]) -> tuple[Options, ...]:
    """Return every combination of the values of these settings, for `Method.grid`."""
    return tuple(
        dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())
    )


def with_tuned_variants(methods: Sequence[Method]) -> dict[str, Method]:
    """Return each method untuned under its name. One with a grid is also there as `NAME_tuned`."""
    by_name = {method.name: method.with_options({}) for method in methods}
    for method in methods:
        if method.grid:
            name = f"{method.name}_tuned"
            by_name[name] = dataclasses.replace(method, name=name)
    return by_name


class Reply(NamedTuple):
    """A method's answer to one problem or observation, and how it came about."""

    answer: Answer
    time_s: float
    ignored_weights: bool = False
    """Whether the method could not use the links' weights. The caller must report that."""


def ask(decide: Callable[[LinkProblem], Answer], problem: LinkProblem) -> Reply:
    """Time a decision. A method that refuses the links' weights decides as if all were 1."""
    start_s = compiled_clock_s()
    if has_file_weights(problem):  # a method would only warn of those, and its row go unmarked
        problem = problem.with_weights(problem.weights)
    try:
        return Reply(decide(problem), compiled_clock_s() - start_s)
    except UnsupportedWeightsError:
        answer = decide(problem.with_weights(None))
        if isinstance(answer, SearchResult):  # its proof does not hold with weights
            answer = answer.admitted
        return Reply(answer, compiled_clock_s() - start_s, ignored_weights=True)
