"""Whether gains between nodes suit the scenario in which they are used."""

import functools
import math
import warnings

import numpy as np

from ...model.node_gains import NodeGains
from ..formats.text import ReaderNote
from ..matrices.plausibility import LOWEST_SNR_DB
from ..matrices.units import HIGHEST_SNR_DB

# Interference that is this far above the noise is too strong to leave out without a warning.
_NOTABLE_INR_DB = 10.0


@functools.lru_cache(maxsize=4)
def note_doubts(nodes: NodeGains, help_gain: float, power_to_noise: float) -> None:
    """Warn of what may make the results wrong. The cache avoids repeating a warning.

    Args:
        nodes: The gains.
        help_gain: The least gain at which a helper is in reach.
        power_to_noise: The power limit divided by the noise, which is the SNR at a gain of 1.
    """
    if doubt := _doubt(nodes, help_gain, power_to_noise):
        warnings.warn(f"{nodes.path or 'node_gains'}: {doubt}", ReaderNote, stacklevel=2)


def _doubt(nodes: NodeGains, help_gain: float, power_to_noise: float) -> str | None:
    given = nodes.gain[nodes.gain > 0.0]
    in_reach = given[given >= help_gain]
    if not in_reach.size:
        help_gain_db = 10.0 * math.log10(help_gain)
        return f"no gain reaches {help_gain_db:.1f} dB, so nobody has a helper; lower help_gain_db"
    snr_db = 10.0 * math.log10(np.median(in_reach) * power_to_noise)
    if not LOWEST_SNR_DB <= snr_db <= HIGHEST_SNR_DB:
        return (
            f"the units look wrong: the median pair in reach has an SNR of {snr_db:.0f} dB. Give "
            "max_power_dbm, noise_dbm_per_hz and help_gain_db in the unit of the gains"
        )
    weakest_db = 10.0 * math.log10(given.min() * power_to_noise)
    has_gaps = given.size < len(nodes) * (len(nodes) - 1)
    if nodes.path is not None and has_gaps and weakest_db > _NOTABLE_INR_DB:
        return (
            "missing pairs cause no interference here, but even the weakest given pair arrives "
            f"{weakest_db:.0f} dB above the noise. If they were only too weak to measure, scores "
            "are too high; set max_power_dbm and noise_dbm_per_hz as in the measurement"
        )
    return None
