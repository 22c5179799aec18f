"""Weighted problems in the commands: a method that refuses weights decides without them."""

from collections.abc import Callable
from typing import TypeVar

from d2denv.problem import LinkProblem, UnsupportedWeightsError
from d2denv.support.arrays import Bools

from ..search.exact import SearchResult

Answer = TypeVar("Answer")

IGNORES_WEIGHTS = "links were chosen as if all weights were 1"
MAX_MIN_HINT = "Under max-min powers no search uses the weights; with --power-control full they do."


def decide_with_weights_if_possible(
    decide: Callable[[LinkProblem], Answer], problem: LinkProblem
) -> tuple[Answer | Bools, bool]:
    """The method's answer, and whether it ignored the weights. The caller must report that."""
    try:
        return decide(problem), False
    except UnsupportedWeightsError:
        answer = decide(problem.with_weights(None))
        # A proof for the plain throughput says nothing about the weighted sum rate.
        return (answer.admitted if isinstance(answer, SearchResult) else answer), True
