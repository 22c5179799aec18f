"""Recognising a model that was trained on a continuous environment, from its spaces."""

from gymnasium import Space

from d2denv.tasks.power.actions import scale_keywords

from ..scheduling import spaces as scheduling_spaces


def central_sizes(observations: Space[object], actions: Space[object]) -> dict[str, int] | None:
    """Return the sizes that the spaces show, or None unless the actions are powers."""
    if not scale_keywords(actions):
        return None
    return scheduling_spaces.central_sizes(observations, actions)


def shared_sizes(observations: Space[object], actions: Space[object]) -> dict[str, int] | None:
    """Recognise the spaces of one link that chooses its power. They show no sizes."""
    is_one_power = bool(scale_keywords(actions)) and actions.shape == (1,)
    is_local = scheduling_spaces.count_neighbours(observations) is not None
    return {} if is_one_power and is_local else None
