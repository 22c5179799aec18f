"""Splitting the data set of --problems into a part for training and a part for validation."""

from collections.abc import Mapping
from typing import NamedTuple

from d2denv.core.drawn import stored_generator
from d2denv.core.stored import StoredGenerator
from d2denv.model.layout import Layout
from d2denv.model.problem import LinkProblem
from d2denv.readers.networks.data_sets import DataSet

from .data_set_settings import DataSetSettings
from .trainer import Provenance


class SplitDataSet(NamedTuple):
    """The generators of the two parts, the training part's record, and the range of sizes."""

    training: StoredGenerator
    validation: StoredGenerator
    record: Mapping[str, object]
    sizes: list[int]

    def record_in(self, provenance: Provenance) -> None:
        """Note that the run trains on this data set."""
        provenance["trained_on"] = [{"matrix_links": self.sizes}]
        provenance["problems"] = self.record


def split_data_set(
    settings: DataSetSettings, problems: DataSet[LinkProblem | Layout], saved: Provenance | None
) -> SplitDataSet:
    """Hold out the last problems for validation.

    Raises:
        ValueError: There are too few problems, or they are not those of the resumed run.
    """
    if saved and saved["problems"]["sha256"] != problems.record()["sha256"]:
        raise ValueError(f"{problems.path} has changed since this run began; it cannot resume")
    if len(problems) < 2:
        raise ValueError(f"{problems.path}: training needs two problems, one to validate on")
    held_out = min(len(problems) - 1, max(1, round(settings.held_out * len(problems))))
    training = problems[:-held_out]
    generator = stored_generator(settings.scenario, training)
    validation = problems[-held_out:][: settings.validation_phases]
    # Reading every problem now finds a bad one before the run starts.
    sizes = [len(problem) for problem in problems]
    return SplitDataSet(
        generator,
        stored_generator(generator.settings, validation),
        training.record(),
        [min(sizes), max(sizes)],
    )
