"""The graph network as a scheduler: from a problem to its inputs, and from its logits to links.

Training uses the same functions, so a network sees the same inputs there as it does afterwards.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from d2denv.core.spaces import Observation, observe_problem, observe_progress
from d2denv.kernels.observe import LINK_FEATURES
from d2denv.kernels.power import reaches_min_sinr
from d2denv.model.estimation import ChannelLaw
from d2denv.model.problem import LinkProblem, kernel_links, refuse_weights
from d2denv.model.registry import env_record
from d2denv.model.scenario import OBJECTIVES, Scenario
from d2denv.support import checks
from d2denv.support.arrays import Bools, Floats32, Ints

from ..agent import Description
from ..networks import NetworkAgent, one_blas_thread
from .architecture import Architecture
from .features import FEATURES, Features, slots_needed
from .numpy_network import NumpyNetwork

if TYPE_CHECKING:
    from .torch_network import LinkGraphNetwork

_CHANNEL_KEYWORDS = tuple(vars(ChannelLaw()))
_channel_law = functools.lru_cache(maxsize=64)(ChannelLaw)


class GraphAgent(NetworkAgent[NumpyNetwork]):
    """A scheduler that runs a trained graph network, on problems of any size."""

    def __init__(self, network: NumpyNetwork, description: Description) -> None:
        super().__init__(network, description)
        self._features = FEATURES[network.architecture.features]
        trained = Scenario().keywords() | description.get("scenario", {})
        self._settings = {name: trained[name] for name in ("objective", *_CHANNEL_KEYWORDS)}
        # A network from plain SB3 training records no scenario, and was never told the settings.
        self._takes_settings = self._features.is_informed and "scenario" in description

    @classmethod
    def from_weights(cls, weights: Mapping[str, Floats32], description: Description) -> Self:
        """Build the agent that a pair of weights files holds."""
        checks.one_of("features", description.get("features"), FEATURES)
        env_id = description["env_id"]
        sequential = env_id == env_record(env_id).sequential_id
        sizes = (description[name] for name in ("width", "depth", "features"))
        return cls(NumpyNetwork(Architecture(sequential, *sizes), weights), description)

    @functools.cached_property
    def network(self) -> "LinkGraphNetwork":
        """A copy of the network in torch."""
        from .torch_network import LinkGraphNetwork

        return LinkGraphNetwork.from_numpy(self.numpy_network)

    def __call__(self, problem: LinkProblem, **settings: object) -> Bools:
        """Choose the links to admit.

        Args:
            problem: The phase, with n links.
            **settings: For informed features only: `objective`, `fading`, `shadowing_db` and
                `csi_error_db`. Each defaults to its value in the scenario of the training.

        Returns:
            The admitted links, (n,) bools.

        Raises:
            ValueError: If the problem has weights, or a setting is unknown or invalid.
        """
        refuse_weights(problem, "this agent")
        admitted = np.zeros(len(kernel_links(problem).tx), np.bool_)
        checks.known_keywords(settings, self._settings if self._takes_settings else ())
        objective, *channel = (self._settings | settings).values()
        checks.one_of("objective", objective, OBJECTIVES)
        given = policy_input_of(problem, self._features, str(objective), _channel_law(*channel))
        network = self.numpy_network
        with one_blas_thread():
            sequential = network.architecture.sequential
            [chosen] = decide(network.logits, sequential, observe([given]), [given.problem])
        admitted[: len(given.problem)] = chosen[: len(given.problem)]
        return admitted

    def settings_for(self, scenario: Scenario) -> dict[str, object]:
        if not self._takes_settings:
            return {}
        # Without estimation error the gains are known, so their distribution does not matter.
        names = self._settings if scenario.csi_error_db else ("objective", "csi_error_db")
        given = {name: getattr(scenario, name) for name in names}
        return {name: value for name, value in given.items() if value != self._settings[name]}


class PolicyInput(NamedTuple):
    """One phase, as a network sees it."""

    problem: LinkProblem  # it may lack the last links of the phase
    extras: Observation  # the inputs that the environment's observation does not hold


def policy_input_of(
    problem: LinkProblem, features: Features, objective: str, law: ChannelLaw
) -> PolicyInput:
    """Prepare a problem for a network.

    For informed features, replace the gains by their posterior means, and drop the trailing links
    that miss their minimum SINR even alone. Other features see the problem as it is.

    Args:
        problem: The phase, with the gains that a scheduler sees.
        features: The inputs that the network was trained on.
        objective: "throughput" or "links".
        law: The distribution of the true gains and of their estimation errors.
    """
    if not features.is_informed:
        return PolicyInput(problem, {})
    posterior = law.posterior_means(problem)
    n = slots_needed(reaches_min_sinr(posterior.snr, posterior.min_sinr).tolist())
    extras = {
        "rewards_links": np.array([objective == "links"], np.float32),
        "posterior_std_db": law.posterior_std_db(problem)[:n].astype(np.float32),
    }
    if n < len(problem):
        posterior = posterior.subset(np.arange(len(problem)) < n)
    return PolicyInput(posterior, extras)


def observe(inputs: Sequence[PolicyInput]) -> Observation:
    """Return a batch of observations, with as many slots as the largest problem has links."""
    slots = max(1, *(len(problem) for problem, _ in inputs))
    observations = []
    for problem, extras in inputs:
        observations.append(observe_problem(problem, slots) | extras)
        if "posterior_std_db" in extras and len(problem) < slots:
            observations[-1]["posterior_std_db"] = np.pad(
                extras["posterior_std_db"], (0, slots - len(problem))
            )
    return stacked(observations)


def stacked(observations: Sequence[Observation]) -> Observation:
    """Stack single observations into one batch."""
    if len(observations) == 1:
        return {name: array[None] for name, array in observations[0].items()}
    return {name: np.stack([one[name] for one in observations]) for name in observations[0]}


def slots_of(observation: Observation) -> int:
    """Return the number of link slots in a batch of observations."""
    return int(observation["links"].shape[1]) // LINK_FEATURES


def decide(
    logits_of: Callable[[Observation], Floats32],
    sequential: bool,
    observation: Observation,
    problems: Sequence[LinkProblem],
) -> Bools:
    """Take a network's most likely actions in a batch of phases.

    Args:
        logits_of: The network, from a batch of observations to its logits.
        sequential: Whether the network admits one link per step.
        observation: The batch that `observe` made.
        problems: The problem of each observation.

    Returns:
        The admitted links, (phases, slots) bools.
    """
    if not sequential:
        return logits_of(observation) > 0.0
    admitted = np.zeros((len(problems), slots_of(observation)), np.bool_)
    for _ in roll_out_sequentially(
        observation, problems, admitted, lambda batch: logits_of(batch).argmax(1)
    ):
        pass
    return admitted


def with_progress(
    observation: Observation, problems: Sequence[LinkProblem], phases: Ints, admitted: Bools
) -> Observation:
    """Return sequential observations: row i shows phase `phases[i]` with `admitted[i]` admitted."""
    progress = [
        observe_progress(problems[phase], chosen)
        for phase, chosen in zip(phases, admitted, strict=True)
    ]
    return {name: array[phases] for name, array in observation.items()} | stacked(progress)


def roll_out_sequentially(
    observation: Observation,
    problems: Sequence[LinkProblem],
    admitted: Bools,
    choose: Callable[[Observation], Ints],
) -> Iterator[tuple[Ints, Observation, Ints]]:
    """Run episodes of `D2DCacheSequential-v0` side by side, equally many for each phase.

    Args:
        observation: The batch that `observe` made.
        problems: The problem of each observation.
        admitted: (episodes, slots) bools, which are filled in. A phase's episodes are adjacent.
        choose: The policy, from a batch of observations to one action for each.

    Yields:
        For each step, the indices of the running episodes, their observations and their actions.
    """
    episodes = len(admitted)
    running = np.arange(episodes)
    while len(running):
        phases = running // (episodes // len(problems))
        batch = with_progress(observation, problems, phases, admitted[running])
        actions = choose(batch)
        yield running, batch, actions
        # An episode ends at the stop action, which is the last, or at a link that is not allowed.
        allowed = batch["allowed"] == 1
        goes_on = (allowed & (np.arange(allowed.shape[1]) == actions[:, None])).any(1)
        running = running[goes_on]
        admitted[running, actions[goes_on]] = True
