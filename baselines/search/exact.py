"""The result of an exact search, under either power rule."""

from dataclasses import dataclass

from d2denv.support.arrays import Bools

# A proof shows that no set is better by more than this factor.
PROOF_MARGIN = 1.0 + 1e-9


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The outcome of an exact search, finished or not."""

    admitted: Bools
    """(n,) the best set found, always feasible."""
    value: float
    """The set's throughput (with weights, its weighted sum rate), or number of links."""
    upper_bound: float
    """No feasible set has a higher value."""
    proven: bool
    """Whether `value` is the optimum, to 1e-9 relative."""

    def optimal_set(self) -> Bools:
        """The best set, provided that it is proven optimal.

        Returns:
            `admitted`, (n,) bools.

        Raises:
            SearchTimeoutError: The search was not finished.
        """
        if not self.proven:
            raise SearchTimeoutError(self)
        return self.admitted


class SearchTimeoutError(TimeoutError):
    """The time limit came before the proof. `result` holds what is known."""

    def __init__(self, result: SearchResult) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return (
            f"time_limit_s ran out before a proof: the best value found is {self.result.value:.6g} "
            f"and the optimum is at most {self.result.upper_bound:.6g}"
        )
