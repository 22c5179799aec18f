"""The results of one method, which make one row of the table."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from d2denv.support.arrays import Floats

from .statistics import Doubt


@dataclass(frozen=True)
class Row:
    """One method's results, as means per phase. Each `_ci` is half the width of a 95% interval.

    An interval is None if there was only one episode. In a row of several training seeds, all
    values are means over the seeds, and each interval covers both the seeds and the episodes.

    Args:
        name: The method's name.
        settings: Its settings, which for a `_tuned` baseline are those that tuning chose.
        throughput: The sum rate in bit/s/Hz, never weighted. If the links have weights,
            `measures["weighted_sum_rate"]` is the mean reward.
        throughput_ci: Its interval.
        percent_of_reference: 100 times the mean reward divided by the reference's. It is None if
            the reference earns nothing, or cannot be trusted to be the best known.
        percent_of_reference_ci: Its interval.
        links_served: The number of links that were served.
        links_served_ci: Its interval.
        percent_repaired: The percentage of phases in which the environment removed a link.
        download_time_s: The download time in seconds, summed over the users. It is None where
            the model has no bandwidth.
        decision_time_s: The median time of a decision, in seconds. It is None for stored answers.
        percent_proven: For an exact search, the percentage of phases that it finished in time.
        rewards: Each episode's mean reward, for paired comparisons. In `D2DPairsFair-v0` it is the
            episode's `fair_rate`. A CSV file does not keep them.
        caveats: Reasons to doubt that this is the method's own score.
        outside_training: For an agent, how the scenario differs from those it was trained on.
        sets_powers: Whether the method chose its own powers, and so may exceed the reference.
        measures: The environment's own measures by name, each with its `_ci`.
        reward_by_phase: If actions affect later phases, the mean reward of each phase of an
            episode. A CSV file does not keep them.
        is_percent_ci_reliable: False if a few episodes make up most of the gap to the reference,
            or if no episode shows a gap. The interval of the percentage is then too narrow. It
            is None in the results of releases that did not check this.
        link_rates: In `D2DPairsFair-v0`, the mean rate of each link of each episode, in one list.
            A CSV file does not keep them.
        percent_ci_doubt: Why that interval is not reliable. The gap to the reference is "constant",
            or "rare" if most episodes show none, or else "skewed".
        training_seeds: For an agent, the number of models in the row. It is None for a baseline,
            and in the results of releases that did not record it.
        training_steps: For a single model, how many steps it was trained for, if it records that.
        seed_rows: With several training seeds, the row of each one.
    """

    name: str
    settings: dict[str, object]
    throughput: float
    throughput_ci: float | None
    percent_of_reference: float | None
    percent_of_reference_ci: float | None
    links_served: float
    links_served_ci: float | None
    percent_repaired: float
    download_time_s: float | None
    decision_time_s: float | None
    percent_proven: float | None
    rewards: list[float] = field(repr=False)
    caveats: tuple[str, ...] = ()
    outside_training: str | None = None
    sets_powers: bool = False
    measures: dict[str, float | None] = field(default_factory=dict)
    reward_by_phase: list[float] = field(default_factory=list, repr=False)
    is_percent_ci_reliable: bool | None = None
    link_rates: list[float] = field(default_factory=list, repr=False)
    percent_ci_doubt: Doubt | None = None
    training_seeds: int | None = None
    training_steps: int | None = None
    seed_rows: "list[Row]" = field(default_factory=list, repr=False)

    def __setstate__(self, state: dict[str, object]) -> None:
        # An older pickle lacks these fields.
        self.__dict__.update(measures={}, reward_by_phase=[], link_rates=[], seed_rows=[])
        self.__dict__.update(state)

    def to_dict(self) -> dict[str, Any]:
        """Return the row as it is saved. What was never checked or measured is left out."""
        fields = dataclasses.asdict(dataclasses.replace(self, seed_rows=[]))
        fields["seed_rows"] = [row.to_dict() for row in self.seed_rows]
        optional = "is_percent_ci_reliable", "link_rates", "percent_ci_doubt"
        return {k: v for k, v in fields.items() if not (k in optional and v in (None, []))}

    def rewards_by_seed(self) -> Floats:
        """Return each seed's reward in each episode, (training seeds, episodes).

        Raises:
            ValueError: The row was read from a CSV file.
        """
        if not self.rewards:
            raise ValueError("a paired test needs each episode's reward, which only the JSON keeps")
        return np.array([row.rewards for row in self.seed_rows or [self]])

    def measure(self, key: str) -> tuple[float | None, float | None]:
        """Look up a measure.

        Args:
            key: The name of a field, or a key of `measures`.

        Returns:
            Its value, and half the width of its interval. Either may be None.

        Raises:
            KeyError: The row has no such measure.
        """
        known = vars(self) | self.measures
        return known[key], known.get(f"{key}_ci")
