"""From a scenario to the generator of its phases, by way of the environment's record."""

from ..model.layout import Layout
from ..model.problem import LinkProblem
from ..model.registration import ONE_STEP_ID
from ..model.registry import data_set_format, env_record, load
from ..model.scenario import BaseScenario
from .actions import action_rule_of
from .generators import PhaseGenerator
from .own_layouts import OwnLayouts
from .stored import Problems, StoredGenerator


def drawn_generator(scenario: BaseScenario) -> PhaseGenerator:
    """Return the generator that draws this scenario's phases."""
    generator: PhaseGenerator = load(env_record(scenario).phase_generator)(scenario)
    return with_own_layouts(generator)


def generator_for_new_scenario(present: PhaseGenerator, scenario: BaseScenario) -> PhaseGenerator:
    """Return what replaces `present` when its environment is given another scenario."""
    generator = present.with_scenario(scenario)
    rule = action_rule_of(present.settings)
    if action_rule_of(scenario) != rule:
        raise ValueError(
            f"this scenario would change the actions from {rule} to {action_rule_of(scenario)}; "
            "make a new environment"
        )
    return with_own_layouts(generator)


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


def with_own_layouts(usual: PhaseGenerator) -> PhaseGenerator:
    """Put the scenario's `generator=` function, if it has one, in front of the usual generator."""
    scenario = usual.settings
    if scenario.generator is None:
        return usual
    own = OwnLayouts(usual, scenario.generator)
    if isinstance(own.example, Layout | LinkProblem) and env_record(scenario).data_sets:
        # As for a data set, this refuses the keywords that such links leave without effect.
        stored_generator(scenario.with_keywords(generator=None), [own.example])
    return own
