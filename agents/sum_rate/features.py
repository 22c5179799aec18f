"""The physical quantities that a layer is given, at the tentative powers of the layer before it.

Link i is on with probability `activity[i]`, and then sends at `level[i]` times its power limit.
Its tentative power is its level times the square of its activity. With the mean power instead, a
strong interferer that is seldom on would seem to drown its victims all the time.

Rates are in nats. Arrays have their channels first, then B problems, then n links. The argument
`xp` is the module `numpy` or `torch`, so that one implementation serves both.
"""

from types import ModuleType
from typing import Generic, NamedTuple

from ..gnn.features import Array
from .inputs import LinkArrays

MESSAGES = 8
"""The number of values that a link sends to its interferers, and also to those that it disturbs."""

# Taking one interferer out of a float32 sum must leave a positive rest.
_ROUNDING_MARGIN = 1.00001


class Decision(NamedTuple, Generic[Array]):
    """The tentative choice after a layer, for B problems of n links.

    Attributes:
        on_logit: (B, n) the log-odds that each link is on.
        activity: (B, n) the probability that it is on. It is 0 for links that cannot be served.
        level: (B, n) the fraction of its power limit with which a link sends if it is on.
    """

    on_logit: Array
    activity: Array
    level: Array


def count_features(sets_powers: bool) -> int:
    """Return the number of values per link that `layer_features` gives."""
    return (11 if sets_powers else 15) + 2 * (1 + MESSAGES)


def layer_features(
    xp: ModuleType,
    links: LinkArrays[Array],
    decision: Decision[Array],
    messages: Array,
    sets_powers: bool,
) -> Array:
    """Return (features, B, n) values of about unit size. `messages` is (2 * MESSAGES, B, n)."""
    on_logit, activity, level = decision
    weights = links.weights + 1e-12
    power = activity * activity * level
    interference = 1.0 + (power[:, None] @ links.inr)[:, 0]
    sinr = level * links.snr / interference
    log_sinr = xp.log(sinr)
    rate = xp.log1p(sinr)
    # The derivatives, by the logarithm of a link's power, of its own and of the others' rates.
    slope = weights * sinr / (1.0 + sinr)
    price = level * ((activity * slope / interference)[:, None] @ links.inr.mT)[:, 0]
    # Where interference is strong, one link alone can earn more than all the tentative senders.
    alone = weights * xp.log1p(links.snr)
    best_alone = xp.amax(alone, 1)[:, None]
    sum_rate = (activity * weights * rate).sum(1)[:, None] + 0.1 * best_alone
    own = [
        0.3 * xp.clip(log_sinr, -8.0, None),
        0.15 * xp.log(interference) - 1.0,
        0.4 * rate - 1.0,
        0.4 * xp.log(level),
        2.0 * activity - 1.0,
        4.0 * price / (price + slope + 1e-18) - 2.0,
        xp.clip(log_sinr - xp.log(links.min_sinr), -2.0, 2.0) - 1.0,
        xp.clip(xp.log(weights), -6.0, None),
        2.0 * links.uncertainty,
        2.0 * xp.log(alone / best_alone + 0.1) + 1.0,
        2.0 * xp.log((alone + 0.1 * best_alone) / sum_rate) + 1.0,
    ]
    losses = rate_losses(xp, links, power, level, interference)
    sums = _aggregate(xp, links, losses, activity, messages)
    if not sets_powers:
        own += [
            0.2 * on_logit,
            xp.arcsinh(weights * rate - sums[0]),  # what the link adds by being on
            xp.broadcast_to(2.0 * xp.log(best_alone / sum_rate) + 1.0, alone.shape),
            2.0 * links.is_best_alone,
        ]
    shares = sums / (sums + (weights * rate + 1e-18))
    features: Array = xp.concatenate([xp.stack(own), 4.0 * shares - 2.0])
    return features


def rate_losses(
    xp: ModuleType, links: LinkArrays[Array], power: Array, level: Array, interference: Array
) -> Array:
    """Return the graph's edges, (B, n, n): the rate that link j loses if link i is on, not off."""
    signal = (level * links.snr)[:, None]
    if_off = (_ROUNDING_MARGIN * interference)[:, None] - power[..., None] * links.inr
    if_on = if_off + level[..., None] * links.inr
    losses: Array = xp.log((1.0 + signal / if_off) / (1.0 + signal / if_on))
    return losses


def _aggregate(
    xp: ModuleType, links: LinkArrays[Array], losses: Array, activity: Array, messages: Array
) -> Array:
    """Sum the messages along both directions of the edges, in units of weighted rate.

    The first channel of each direction is the activity alone. So it gives the weighted rate that a
    link takes from the others, or that they take from it. Half of the messages count only as far as
    their sender is active, and the others also tell of links that are off.
    """
    is_usable = xp.sign(links.weights)
    gates = xp.stack([activity, is_usable] * (MESSAGES // 2))
    to_interferers, to_victims = messages.reshape(2, MESSAGES, *activity.shape) * gates
    from_victims = xp.concatenate([activity[None], to_interferers]) * links.weights
    from_interferers = xp.concatenate([activity[None], to_victims])
    caused = (from_victims.swapaxes(0, 1) @ losses.mT).swapaxes(0, 1)
    suffered = (from_interferers.swapaxes(0, 1) @ losses).swapaxes(0, 1) * links.weights
    sums: Array = xp.concatenate([caused, suffered])
    return sums
