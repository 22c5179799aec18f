"""Stored networks: NAME.safetensors with its description, NAME.json. No pickles."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

import safetensors.numpy

from d2denv import __version__
from d2denv.registration import ONE_STEP_ID, PLACEMENT_ID, SEQUENTIAL_ID
from d2denv.simulator.drawn import SCENARIO_TYPES
from d2denv.support import checks
from d2denv.support.atomic import write_together

from .gnn.architecture import Architecture
from .gnn.features import FEATURES
from .gnn.numpy_network import NumpyNetwork
from .placement.network import PlacementArchitecture, PlacementNetwork

# Version 1 is a graph network with the original features, and is still written for those.
# Version 2 names its features, and version 3 is a placement network.
FORMAT_VERSIONS = (1, 2, 3)

Network = NumpyNetwork | PlacementNetwork


def save_weights(network: Network, path: Path, provenance: dict[str, Any]) -> None:
    """Write the pair of files. `provenance` says how the network was trained."""
    data, shape = safetensors.numpy.save(dict(network.weights)), network.architecture._asdict()
    version, env_id = 3, PLACEMENT_ID
    if isinstance(network, NumpyNetwork):
        version = 1 if shape["features"] == "original" else 2
        env_id = SEQUENTIAL_ID if shape.pop("sequential") else ONE_STEP_ID
    description = {
        "format_version": version,
        "d2denv_version": __version__,
        "env_id": env_id,
        **shape,
        "sha256": hashlib.sha256(data).hexdigest(),
        **provenance,
    }
    text = json.dumps(description, indent=2) + "\n"
    write_together(
        {path.with_suffix(".safetensors"): data, path.with_suffix(".json"): text.encode()}
    )


def load_weights(path: Path) -> tuple[Network, dict[str, Any]]:
    """The network and its description, from the path of either file."""
    description_path, weights_path = path.with_suffix(".json"), path.with_suffix(".safetensors")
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
    size, env_id = (description["width"], description["depth"]), description["env_id"]
    try:
        weights = safetensors.numpy.load(data)
        if env_id == PLACEMENT_ID:
            return PlacementNetwork(PlacementArchitecture(*size), weights), description
        architecture = Architecture(env_id == SEQUENTIAL_ID, *size, description["features"])
        return NumpyNetwork(architecture, weights), description
    except (ValueError, KeyError, safetensors.SafetensorError) as error:
        raise ValueError(
            f"{weights_path} does not hold the network that {description_path.name} describes: "
            f"{error}"
        ) from error


def _read_description(path: Path) -> dict[str, Any]:
    try:
        description = json.loads(path.read_bytes())
        if not isinstance(description, dict):
            raise checks.bad_value("its content", description, "a JSON object")
        if description.get("format_version") not in FORMAT_VERSIONS:
            allowed = "1, 2 or 3 (a later format needs a later d2denv)"
            raise checks.bad_value("format_version", description.get("format_version"), allowed)
        if description["format_version"] == 1:
            _complete_version_1(description)
        if description.get("env_id") != PLACEMENT_ID:
            checks.one_of("features", description.get("features"), FEATURES)
        checks.one_of("env_id", description.get("env_id"), [*SCENARIO_TYPES, SEQUENTIAL_ID])
        for name in ("width", "depth"):
            description[name] = checks.whole_number(name, description.get(name), 1, 4096)
        if not isinstance(description.get("sha256"), str):
            raise checks.bad_value("sha256", description.get("sha256"), "the weights' checksum")
    except ValueError as error:
        raise ValueError(f"{path} is not a valid agent description: {error}") from error
    return description


def _complete_version_1(description: dict[str, Any]) -> None:
    """Its first form has no features, and only its command says which users it was trained on."""
    description.setdefault("features", "original")
    if "scenario" in description:
        users = re.search(r"--train-users((?: \d+)+)", str(description.get("command")))
        part = {"num_users": list(map(int, users[1].split()))} if users else {}
        description.setdefault("trained_on", [part])
