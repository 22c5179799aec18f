"""Stored networks: NAME.safetensors with its description, NAME.json. No pickles."""

import hashlib
import json
from pathlib import Path
from typing import Any

import safetensors.torch
import torch

from d2denv import __version__
from d2denv.registration import ONE_STEP_ID, SEQUENTIAL_ID
from d2denv.support import checks
from d2denv.support.atomic import write_together

from .network import LinkGraphNetwork

FORMAT_VERSION = 1
ENV_IDS = {False: ONE_STEP_ID, True: SEQUENTIAL_ID}


def save_weights(network: LinkGraphNetwork, path: Path, provenance: dict[str, Any]) -> None:
    """Write the pair of files. `provenance` says how the network was trained."""
    data = safetensors.torch.save(network.state_dict())
    description = {
        "format_version": FORMAT_VERSION,
        "d2denv_version": __version__,
        "env_id": ENV_IDS[network.sequential],
        "width": network.width,
        "depth": network.depth,
        "sha256": hashlib.sha256(data).hexdigest(),
        **provenance,
    }
    text = json.dumps(description, indent=2) + "\n"
    write_together(
        {path.with_suffix(".safetensors"): data, path.with_suffix(".json"): text.encode()}
    )


def load_weights(path: Path) -> tuple[LinkGraphNetwork, dict[str, Any]]:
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
    try:
        with torch.device("meta"):  # takes no memory, and no numbers from torch's generator
            sequential = description["env_id"] == ENV_IDS[True]
            network = LinkGraphNetwork(sequential, description["width"], description["depth"])
        network.load_state_dict(safetensors.torch.load(data), assign=True)
    except (RuntimeError, safetensors.SafetensorError) as error:
        raise ValueError(
            f"{weights_path} does not hold the network that {description_path.name} describes"
        ) from error
    return network.eval(), description


def _read_description(path: Path) -> dict[str, Any]:
    try:
        description = json.loads(path.read_bytes())
        if not isinstance(description, dict):
            raise checks.bad_value("its content", description, "a JSON object")
        if description.get("format_version") != FORMAT_VERSION:
            allowed = f"{FORMAT_VERSION} (a later format needs a later d2denv)"
            raise checks.bad_value("format_version", description.get("format_version"), allowed)
        checks.one_of("env_id", description.get("env_id"), ENV_IDS.values())
        for name in ("width", "depth"):
            description[name] = checks.whole_number(name, description.get(name), 1, 4096)
        if not isinstance(description.get("sha256"), str):
            raise checks.bad_value("sha256", description.get("sha256"), "the weights' checksum")
    except ValueError as error:
        raise ValueError(f"{path} is not a valid agent description: {error}") from error
    return description
