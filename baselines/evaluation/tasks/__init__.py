"""The task of each environment."""

from d2denv.registration import ONE_STEP_ID
from d2denv.scenario import Scenario

from ..methods import built_in, default_agents
from ..rollout import SchedulingEvaluator
from ..task import Task
from .pairs import PAIRS
from .placement import PLACEMENT


def _exact_search(scenario: Scenario) -> str:
    return "max_links" if scenario.objective == "links" else "exhaustive"


_DELIVERY = Task(
    ONE_STEP_ID,
    SchedulingEvaluator,
    built_in,
    default_agents,
    _exact_search,
    headline=(
        *("free_power", "wmmse_tuned", "posterior_search", "posterior_sampling", "greedy"),
        *("cpc_removal", "cpc_removal_tuned", "strongest_link", "random"),
    ),
    rivals=(
        *(f"{name}_tuned" for name in ("dcpc_removal", "flashlinq", "fplinq", "itis", "itlinq")),
        "admit_all",  # strong when the reward counts links
    ),
)

TASKS = {task.env_id: task for task in (_DELIVERY, PAIRS, PLACEMENT)}
