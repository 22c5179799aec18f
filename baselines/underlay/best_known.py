"""The search for the solutions of a benchmark's cells."""

from numpy.typing import ArrayLike

from d2denv.tasks.underlay.env import D2DUnderlayEnv

from .branch_and_price import exhaustive_search


def search(env: D2DUnderlayEnv, time_limit_s: float, _: object) -> tuple[ArrayLike, float, bool]:
    """Return the action of the exact search, its bound, and whether it is proven optimal."""
    found = exhaustive_search(env.true_problem, time_limit_s)
    return [found.action], found.upper_bound, found.proven
