"""From a scenario to the generator of its phases, by way of the environment's record."""

from ..registration import ONE_STEP_ID
from ..registry import data_set_format, env_record, env_records, load
from ..scenario import BaseScenario
from .generators import PhaseGenerator
from .stored import Problems, StoredGenerator

SCENARIO_TYPES = {record.id: record.scenario_type for record in env_records()}


def drawn_generator(scenario: BaseScenario) -> PhaseGenerator:
    """Return the generator that draws this scenario's phases."""
    generator: PhaseGenerator = load(env_record(scenario).phase_generator)(scenario)
    return generator


def stored_generator(scenario: BaseScenario, problems: Problems) -> StoredGenerator:
    """Return the generator that plays stored problems under this scenario."""
    generator: StoredGenerator = load(data_set_format(scenario).phase_generator)(scenario, problems)
    return generator


def make_generator(
    problems: Problems | None = None, env_id: str = ONE_STEP_ID, **keywords: object
) -> PhaseGenerator:
    """Return the generator of an environment that was made with these keywords."""
    scenario = env_record(env_id).scenario_type.from_keywords(**keywords)
    return drawn_generator(scenario) if problems is None else stored_generator(scenario, problems)
