"""The task of `D2DCache-v0`: choose the links of a cell that transmit in one phase.

Each baseline's own module describes its algorithm and cites its source.
"""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from d2denv import baselines
from d2denv.agents.scheduling.task import CELL_AGENTS, NOISY_CSI_AGENTS
from d2denv.core.env import D2DCacheEnv
from d2denv.core.stored import refuse_idle_keywords
from d2denv.model.estimation import ChannelLaw
from d2denv.model.network import Network
from d2denv.model.problem import LinkProblem, kernel_links
from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.readers import ProblemSet
from d2denv.readers.formats.text import TextFile
from d2denv.readers.networks.data_sets import pick
from d2denv.readers.networks.stacks import has_named_variables
from d2denv.readers.networks.users import looks_like_users, users_in
from d2denv.readers.options import GainOptions
from d2denv.support import checks
from d2denv.support.checks import flag_of
from d2denv.support.units import MAX_DB

from ..core.methods import Method, Options, grid_of, with_tuned_variants
from ..core.task import NetworkFile, Task
from ..scheduling.cpc_removal import paper_cs_db
from ..scheduling.posterior_search import search_on_posterior

_ONLY_FOR_MAX_MIN = ("cpc_removal", "cpc_removal_fig10", "dcpc_removal")

# The removal algorithms try target SINRs that lie this far above the minimum SINR.
_TARGET_STEPS_DB = (*range(0, 21, 2), 24, 28, 32, 36, 40, 50, 60, 80)
_FLASHLINQ_GRID = grid_of(threshold_db=[*range(-9, 31, 2), 35, 40, 50, 60])
_FPLINQ_GRID = grid_of(threshold=(0.1, 0.5, 0.9, 0.99), rounds=(10, 30, 100))
# ITLinQ allows interference up to margin * SNR ** eta. A larger eta needs a lower margin.
_ITLINQ_GRID: tuple[Options, ...] = tuple(
    {"eta": eta, "margin_db": margin_db - 50 * max(0, eta - 1)}
    for eta in (0.3, 0.5, 0.7, 1.0, 1.5, 2.0)
    for margin_db in range(-15, 41, 5)
)


def scheduling_baselines(scenario: BaseScenario, time_limit_s: float | None) -> dict[str, Method]:
    """Return each baseline with its published settings, and as `NAME_tuned` if it has settings."""
    delivery = scenario.delivery
    limit = {"time_limit_s": time_limit_s}
    target = {"cs_db": delivery.min_sinr_db}
    targets = grid_of(cs_db=[min(delivery.min_sinr_db + step, MAX_DB) for step in _TARGET_STEPS_DB])
    objective = {"objective": "links"} if delivery.objective == "links" else {}
    channel_model = {name: value for name, value in vars(ChannelLaw.of(delivery)).items() if value}
    posterior = {**limit, **objective, **channel_model}
    no_repair = {} if delivery.on_infeasible == "repair" else {"on_infeasible": "zero"}
    has_error = delivery.csi_error_db > 0
    methods = [
        Method("exhaustive", baselines.exhaustive_search, limit, is_exact=True),
        Method("max_links", baselines.max_links_search, limit, is_exact=True),
        Method(
            "posterior_search", search_on_posterior, posterior, is_exact=True, by_default=has_error
        ),
        Method(
            "posterior_sampling",
            baselines.posterior_sampling,
            {**posterior, **no_repair},
            by_default=has_error,
        ),
        Method("local_search", baselines.local_search, {**limit, **objective}),
        Method("greedy", baselines.greedy, objective),
        Method("strongest_link", baselines.strongest_link),
        Method("cpc_removal", baselines.cpc_removal, target, targets),
        Method(
            "cpc_removal_fig10", baselines.cpc_removal, {"cs_db": paper_cs_db(delivery.num_users)}
        ),
        Method("dcpc_removal", baselines.dcpc_removal, target, targets),
        Method("flashlinq", baselines.flashlinq, {"threshold_db": 9}, _FLASHLINQ_GRID, seeded=True),
        Method("fplinq", baselines.fplinq, {"threshold": 0.5}, _FPLINQ_GRID),
        Method(
            "itlinq", baselines.itlinq, {"eta": 0.7, "margin_db": 25}, _ITLINQ_GRID, seeded=True
        ),
        Method("itis", baselines.itis, grid=grid_of(priority=("strongest", "random")), seeded=True),
        Method("admit_all", baselines.admit_all),
        Method("random", baselines.random_links, seeded=True),
        Method("free_power", baselines.free_power, limit, by_default=False, sets_powers=True),
        Method(
            "wmmse",
            baselines.wmmse,
            {"rounds": 100},
            grid_of(rounds=(30, 100, 300, 1000)),
            by_default=False,
            sets_powers=True,
        ),
    ]
    if delivery.power_control != "max_min":
        methods = [method for method in methods if method.name not in _ONLY_FOR_MAX_MIN]
    return with_tuned_variants(methods)


def default_agents(scenario: BaseScenario) -> list[str]:
    """Return the names of the shipped agents that suit a scenario."""
    delivery = scenario.delivery
    at_full_power = ["ppo-pairs"] * (delivery.power_control == "full")
    return [*CELL_AGENTS, *NOISY_CSI_AGENTS * (delivery.csi_error_db > 0), *at_full_power]


def estimation_notes(scenario: BaseScenario) -> list[str]:
    """Name the rows that know more than the others, if the gains are only estimates."""
    note = (
        "The posterior_ baselines, ppo-general and ppo-noisy-v2 know more than the other rows: "
        "each path's mean gain, and how far the estimates may be off."
    )
    return [note] * (scenario.delivery.csi_error_db > 0)


def has_random_gains(scenario: Scenario) -> bool:
    """Whether a gain, or its estimate, can differ from the mean gain that the path loss gives."""
    return bool(scenario.csi_error_db or scenario.fading or scenario.shadowing_db)


def _exact_search(scenario: BaseScenario) -> str:
    return "max_links" if scenario.delivery.objective == "links" else "exhaustive"


def channel_search_method(
    scenario: BaseScenario, channels: int, time_limit_s: float | None
) -> Method:
    """Return the reference for several channels. Filling them one at a time is not optimal."""
    objective = scenario.delivery.objective
    options = {"channels": channels, "objective": objective, "time_limit_s": time_limit_s}
    return Method("channel_search", baselines.channel_search, options, assigns_channels=True)


def _read_cell(
    scenario: Scenario, path: Path, options: GainOptions, index: int | None
) -> NetworkFile:
    """Read a gain matrix or a table of users, whichever the file holds."""
    if scenario.nodes is not None:
        return _read_users_of_nodes(scenario, path, options, index)
    content: Network | LinkProblem
    file = TextFile(path, options.encoding, sheet=options.variable)
    if path.is_dir() or has_named_variables(file) or not looks_like_users(file):
        refuse_idle_keywords(scenario)
        content = pick(ProblemSet(path, scenario, options, None if path.is_dir() else file), index)
    else:
        for_tables = {"encoding", "decimal", "as_written", "variable" * file.is_sheet}
        for_matrices = sorted(options.given().keys() - for_tables) + ["index"] * (index is not None)
        if for_matrices:
            flag = flag_of(for_matrices[0])
            raise ValueError(f"{flag} is for a gain matrix, and {path} is a table of users")
        content = users_in(file, options.decimal, options.as_written)
    size = max(1, len(content))
    max_links = scenario.max_links or min(size, checks.MAX_LINKS)
    resized = scenario.with_keywords(num_users=size, cache_size=1, max_links=max_links)
    return NetworkFile(content, resized)


def _read_users_of_nodes(
    scenario: Scenario, path: Path, options: GainOptions, index: int | None
) -> NetworkFile:
    """Read a table of users. Of the options of the gains' file, it shares those for any text."""
    if index is not None:
        raise ValueError("--index is for a stack of gain matrices, and not for --node-gains")
    file = TextFile(path, options.encoding)
    network = users_in(file, options.decimal, options.as_written, needs_positions=False)
    max_links = scenario.max_links or min(len(network), checks.MAX_LINKS)
    return NetworkFile(network, scenario.with_keywords(cache_size=1, max_links=max_links))


def _exported_variables(problem: LinkProblem, env: D2DCacheEnv) -> dict[str, ArrayLike]:
    variables: dict[str, ArrayLike] = kernel_links(problem)._asdict()
    if has_random_gains(env.episode_scenario):
        variables["mean_gain"] = np.asarray(problem.mean_gain)
    return variables


SCHEDULING = Task(
    scenario_type=Scenario,
    baselines=scheduling_baselines,
    reference=_exact_search,
    default_agents=default_agents,
    multi_channel_reference=channel_search_method,
    unavailable=dict.fromkeys(_ONLY_FOR_MAX_MIN, "schedules links under max-min powers"),
    short_table=(
        *("free_power", "wmmse_tuned", "posterior_search", "posterior_sampling", "greedy"),
        *("cpc_removal", "cpc_removal_tuned", "strongest_link", "random"),
    ),
    short_table_candidates=(
        *(f"{name}_tuned" for name in ("dcpc_removal", "flashlinq", "fplinq", "itis", "itlinq")),
        "admit_all",  # strong when the reward counts links
    ),
    scenario_notes=estimation_notes,
    read_network=_read_cell,
    exported_variables=_exported_variables,
)
"""The task of `D2DCache-v0`, from which those of other scheduling environments can be adapted."""

RECORDS = (SCHEDULING,)
