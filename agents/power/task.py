"""The record of the agents that choose powers, in either continuous environment."""

from gymnasium import Space

from d2denv.model.scenario import BaseScenario
from d2denv.support import checks
from d2denv.tasks.power.actions import PowerActions, scale_keywords
from d2denv.tasks.power.scenario import ContinuousScenario, PowerActionScenario

from ..scheduling import task as scheduling
from ..task import NAME_THE_WRAPPER, AgentTask, Caveats, HasSpaces, Sizes
from .agent import PowerAgent

_UNKNOWN_SCALE = (
    "its zip does not record the scale of its powers, so its actions were read as linear; name the "
    "scale of its training: --trained-scale linear, db or db:RANGE, or trained_scale="
)


def central_sizes(observations: Space[object], actions: Space[object]) -> Sizes | None:
    """Return the sizes that the spaces show, or None unless the actions are powers."""
    if not scale_keywords(actions):
        return None
    return scheduling.central_sizes(observations, actions)


def shared_sizes(observations: Space[object], actions: Space[object]) -> Sizes | None:
    """Recognise the spaces of one link that chooses its power. They show no sizes."""
    is_one_power = bool(scale_keywords(actions)) and actions.shape == (1,)
    is_local = scheduling.count_neighbours(observations) is not None
    return {} if is_one_power and is_local else None


def on_trained_scale(
    scenario: BaseScenario, policy: HasSpaces, trained_scale: str | None
) -> tuple[BaseScenario, Caveats]:
    """Give a scenario of powers the scale, linear or dB, that an SB3 policy was trained on."""
    if not isinstance(scenario, PowerActionScenario):
        return scenario, ()
    # The spaces record the scale, unless the wrappers of the training have replaced both.
    scale = scale_keywords(policy.action_space) or scale_keywords(policy.observation_space)
    if trained_scale is not None:
        named = _parse_scale(trained_scale)
        if scale not in ({}, named):
            allowed = f"left out, as the zip records {scale}"
            raise checks.bad_value("trained_scale", trained_scale, allowed)
        scale = named
    # Nobody sets the dB scale by accident, but the linear one is the default.
    is_guess = not scale and scenario.power_scale == "linear"
    return scenario.with_keywords(**scale), (_UNKNOWN_SCALE,) if is_guess else ()


def _parse_scale(name: str) -> dict[str, object]:
    """Turn "linear", "db" or "db:RANGE" into the keywords of a scenario."""
    kind, _, range_db = str(name).partition(":")
    try:
        given = {"power_range_db": float(range_db)} if range_db else {}
        named = ContinuousScenario.from_keywords(power_scale=kind, **given)
    except ValueError:
        allowed = "linear, db, or db with its range, such as db:40"
        raise checks.bad_value("trained_scale", name, allowed) from None
    return dict(vars(PowerActions.of(named)))


def check_chooses_powers(env: HasSpaces, policy: HasSpaces, env_id: str) -> None:
    """Refuse a model that was trained behind `BoxAction`, whose Box looks like one of powers."""
    if scale_keywords(env.action_space) and not scale_keywords(policy.action_space):
        raise ValueError(
            f"this model was not trained to choose the powers of {env_id}. Score it in "
            f"the environment of its training, or {NAME_THE_WRAPPER}"
        )


TASK = AgentTask(
    ContinuousScenario,
    shipped=("gnn-power",),
    from_weights=PowerAgent.from_weights,
    settings_type="d2denv.agents.power.settings:PowerSettings",
    trainer="d2denv.agents.power.trainer:PowerTrainer",
    central_sizes=central_sizes,
    shared_sizes=shared_sizes,
    parallel_keywords=scheduling.parallel_keywords,
    from_policy="d2denv.agents.power.graph_policy:agent_from_policy",
    as_trained=on_trained_scale,
    check_actions=check_chooses_powers,
)
