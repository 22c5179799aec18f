"""The flags of a task that can train on stored problems."""

from typing import Any, Self

from d2denv.console.problem_flags import ProblemFlags
from d2denv.readers.options import GainOptions
from d2denv.support import checks

from .settings import Settings


class DataSetSettings(Settings):
    """Settings with --problems. A subclass declares the two fields, among its other flags."""

    held_out: float
    stored: ProblemFlags

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("held_out", self.held_out, 0.001, 0.9)

    @property
    def node_options(self) -> GainOptions:
        return self.stored.node_options

    def recipe(self) -> dict[str, Any]:
        recipe = super().recipe() | vars(self.stored) | vars(self.stored.gains)
        del recipe["stored"], recipe["gains"]
        return recipe

    def with_recipe(self, recipe: dict[str, Any], **more_fields: Any) -> Self:
        gains = GainOptions(**{name: recipe[name] for name in vars(self.stored.gains)})
        stored = ProblemFlags(recipe["problems"], recipe["slice"], gains)
        return super().with_recipe(recipe, stored=stored, **more_fields)
