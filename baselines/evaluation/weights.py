"""Running a method on a problem with link weights, even if the method cannot use weights."""

from collections.abc import Callable

from d2denv.model.problem import LinkProblem, UnsupportedWeightsError, has_file_weights

from ..search.exact import SearchResult
from .methods import Answer

MAX_MIN_HINT = "Under max-min powers no search uses the weights; with --power-control full they do."


def decide_with_weights_if_possible(
    decide: Callable[[LinkProblem], Answer], problem: LinkProblem
) -> tuple[Answer, bool]:
    """Let a method decide. If it refuses the weights, let it decide as if all weights were 1.

    Returns:
        The method's answer, and whether the weights were ignored, which the caller must report.
    """
    if has_file_weights(problem):  # a method would only warn of those, and its row go unmarked
        problem = problem.with_weights(problem.weights)
    try:
        return decide(problem), False
    except UnsupportedWeightsError:
        answer = decide(problem.with_weights(None))
        # A search's proof for the unweighted sum rate does not hold with weights, so it is dropped.
        return (answer.admitted if isinstance(answer, SearchResult) else answer), True
