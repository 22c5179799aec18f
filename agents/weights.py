"""Stored networks: the arrays in NAME.safetensors and their description in NAME.json.

Neither file holds a pickle, so loading them runs no code.
"""

import hashlib
import json
import re
from pathlib import Path

import safetensors.numpy

from d2denv import __version__
from d2denv.model.registry import env_ids, env_record
from d2denv.support import checks
from d2denv.support.atomic import write_together

from .agent import Agent, Description
from .networks import StoredNetwork
from .tasks import agent_task

# Each kind of network has its own version, which the `stored_fields` of its architecture give.
FORMAT_VERSIONS = (1, 2, 3, 4, 5, 6)


def save_weights(network: StoredNetwork, path: Path, provenance: Description) -> None:
    """Write the two files of a network, atomically.

    Args:
        network: The trained network.
        path: The path of either file.
        provenance: How the network was trained. Its `env_id` replaces the architecture's default.
    """
    data = safetensors.numpy.save(dict(network.weights))
    description = {
        **network.architecture.stored_fields,
        "d2denv_version": __version__,
        "sha256": hashlib.sha256(data).hexdigest(),
        **provenance,
    }
    text = json.dumps(description, indent=2) + "\n"
    write_together(
        {path.with_suffix(".safetensors"): data, path.with_suffix(".json"): text.encode()}
    )


def load_weights(path: Path) -> Agent:
    """Load the agent that `save_weights` stored.

    Args:
        path: The path of either file.

    Raises:
        ValueError: If a file is missing or damaged, or its environment is not registered.
    """
    description_path = path.with_suffix(".json")
    weights_path = path.with_suffix(".safetensors")
    for needed in (description_path, weights_path):
        if not needed.is_file():
            raise ValueError(f"{needed} is missing: an agent is a .safetensors and a .json file")
    description = _read_description(description_path)
    data = weights_path.read_bytes()
    if hashlib.sha256(data).hexdigest() != description["sha256"]:
        raise ValueError(
            f"{weights_path} is cut off, damaged or from another agent: "
            f"its checksum is not the one in {description_path.name}"
        )
    task = agent_task(env_record(description["env_id"]).scenario_type.decides)
    try:
        agent = task.from_weights(safetensors.numpy.load(data), description)
    except (ValueError, KeyError, safetensors.SafetensorError) as error:
        raise ValueError(
            f"{weights_path} does not hold the network that {description_path.name} describes: "
            f"{error}"
        ) from error
    agent.made_from = (weights_path, description_path)
    return agent


def _read_description(path: Path) -> Description:
    try:
        description = json.loads(path.read_bytes())
        if not isinstance(description, dict):
            raise checks.bad_value("its content", description, "a JSON object")
        if description.get("format_version") not in FORMAT_VERSIONS:
            allowed = f"one of {FORMAT_VERSIONS} (a later format needs a later d2denv)"
            raise checks.bad_value("format_version", description.get("format_version"), allowed)
        if description["format_version"] == 1:
            _complete_version_1(description)
        if description.get("env_id") not in env_ids():
            allowed = f"one of {', '.join(env_ids())} (import the module that registers any other)"
            raise checks.bad_value("env_id", description.get("env_id"), allowed)
        for name in ("width", "depth"):
            description[name] = checks.whole_number(name, description.get(name), 1, 4096)
        if not isinstance(description.get("sha256"), str):
            raise checks.bad_value("sha256", description.get("sha256"), "the weights' checksum")
    except ValueError as error:
        raise ValueError(f"{path} is not a valid agent description: {error}") from error
    return description


def _complete_version_1(description: Description) -> None:
    """Add what the first release left out: the features, and the training's numbers of users."""
    description.setdefault("features", "original")
    if "scenario" in description:
        users = re.search(r"--train-users((?: \d+)+)", str(description.get("command")))
        part = {"num_users": list(map(int, users[1].split()))} if users else {}
        description.setdefault("trained_on", [part])
