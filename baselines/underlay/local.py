"""A rule that each pair applies to its own observation in the PettingZoo form."""

import numpy as np
from numpy.typing import ArrayLike

from d2denv.kernels.observe import DB_PER_UNIT
from d2denv.support import checks
from d2denv.support.arrays import Floats, Ints
from d2denv.tasks.underlay.observation import (
    NUM_NEIGHBOUR_FEATURES,
    NUM_OWN_FEATURES,
    local_view_size,
    local_views,
    observe_problem,
)
from d2denv.tasks.underlay.problem import UnderlayProblem
from d2denv.tasks.underlay.rules import SILENT

# A neighbour is taken to be e times as likely to make a choice that scores this much more.
_TEMPERATURE = 1.5
_LARGEST_SETTING = 1e6


def local_rule(problem: UnderlayProblem, neighbours: int = 4, **settings: float) -> Ints:
    """Let every pair choose by `local_choices`, from its own observation alone.

    Args:
        problem: The cell of n pairs.
        neighbours: How many other pairs a pair observes, as in `parallel_env`.
        **settings: Those of `local_choices`.

    Returns:
        The action, (n,) integers.

    Raises:
        ValueError: `neighbours` or a setting is out of range.
    """
    neighbours = checks.whole_number("neighbours", neighbours, 0)
    views = local_views(observe_problem(problem), len(problem), neighbours)
    return local_choices(views, problem.num_bands, problem.num_levels, **settings)


def local_choices(
    views: ArrayLike,
    num_bands: int,
    num_levels: int,
    *,
    max_share: float = 0.7,
    share_price: float = 5.0,
    cellular_factor: float = 0.3,
    neighbour_factor: float = 0.2,
    far_activity: float = 0.01,
) -> Ints:
    """Take the band and level with the highest score, or stay silent if no score is positive.

    The score is the pair's rate, less the rate that it takes from the cellular user, less a price
    for its share of the interference that this user tolerates. A pair scores its neighbours'
    choices in the same way, to guess their bands. It then subtracts what it and each neighbour
    would take from each other's rates at high SINR, times the chance that they meet.

    Args:
        views: (m, size), the observations of any m pairs.
        num_bands: The number of bands.
        num_levels: The number of power levels.
        max_share: The largest share of a cellular user's tolerance that one pair may take.
        share_price: The price in bit/s/Hz, which is multiplied by the square root of that share.
        cellular_factor: Multiplies the cellular user's loss, which several pairs cause together.
        neighbour_factor: Multiplies the losses between neighbours.
        far_activity: The part of the other pairs' interference at full power that a pair expects.

    Returns:
        Each pair's choice, (m,) integers.

    Raises:
        ValueError: A setting is out of range, or the views do not have the size that these bands
            and levels give.
    """
    checks.whole_number("num_bands", num_bands, 1)
    checks.whole_number("num_levels", num_levels, 1)
    checks.number("max_share", max_share, 0.0, _LARGEST_SETTING)
    checks.number("share_price", share_price, 0.0, _LARGEST_SETTING)
    checks.number("cellular_factor", cellular_factor, 0.0, _LARGEST_SETTING)
    checks.number("neighbour_factor", neighbour_factor, 0.0, _LARGEST_SETTING)
    checks.number("far_activity", far_activity, 0.0, 1.0)
    ratios = 10.0 ** (checks.real_array("views", views) * (DB_PER_UNIT / 10.0))
    rest = ratios.shape[-1] - local_view_size(num_bands, num_levels, 0)
    if ratios.ndim != 2 or rest < 0 or rest % (num_bands * NUM_NEIGHBOUR_FEATURES):
        raise ValueError(
            f"views must have one row for each pair, as a cell of {num_bands} bands and "
            f"{num_levels} levels gives it, got the shape {ratios.shape}"
        )
    # From here on, the axes are the pair, its neighbour, the band and the level.
    min_sinr, weight = ratios.T[:2, :, None, None, None]
    levels = ratios[:, None, None, 2 : 2 + num_levels]
    by_band = ratios[:, 2 + num_levels :].reshape(len(ratios), num_bands, -1)
    own = by_band[..., :NUM_OWN_FEATURES].transpose(2, 0, 1)[:, :, None, :, None]
    heard = by_band[..., NUM_OWN_FEATURES:].reshape(*by_band.shape[:2], -1, NUM_NEIGHBOUR_FEATURES)
    snr, cellular_inr, station_inr, uplink_snr, total_inr, _ = own
    heard = heard.transpose(3, 0, 2, 1)[..., None]
    their_snr, their_cellular_inr, their_station_inr, inr_in, inr_out = heard
    tolerance = np.maximum(uplink_snr / min_sinr - 1.0, 1e-30)

    def scores_of(sinr: Floats, at_station: Floats) -> Floats:
        share = at_station * levels / tolerance
        loss = np.log2((1.0 + uplink_snr) / (1.0 + uplink_snr / (1.0 + at_station * levels)))
        cost = cellular_factor * weight * loss + share_price * np.sqrt(share)
        return np.where(share <= max_share, np.log2(1.0 + sinr * levels) - cost, -np.inf)

    far_inr = np.maximum(total_inr - inr_in.sum(axis=1, keepdims=True), 0.0)
    unwanted = 1.0 + cellular_inr + far_activity * far_inr
    their_unwanted = 1.0 + their_cellular_inr
    odds = np.exp(scores_of(their_snr / their_unwanted, their_station_inr) / _TEMPERATURE)
    chance = odds.sum(axis=3, keepdims=True) / (1.0 + odds.sum(axis=(2, 3), keepdims=True))
    losses = np.log2((1.0 + inr_in * levels / unwanted) * (1.0 + inr_out * levels / their_unwanted))
    scores = scores_of(snr / unwanted, station_inr)[:, 0]
    scores = (scores - neighbour_factor * (chance * losses).sum(axis=1)).reshape(len(ratios), -1)
    return np.where(scores.max(axis=1) > 0.0, 1 + scores.argmax(axis=1), SILENT)
