"""Wrappers that give an environment the spaces that a learning algorithm or a library needs."""

from .conversions import (
    BoxAction,
    FlatObservation,
    MultiDiscreteAction,
    UniformInfo,
    WeightsObservation,
)
from .graph import GraphObservation, PaddedGraphObservation
from .link_by_link import LinkByLink

__all__ = [
    "BoxAction",
    "FlatObservation",
    "GraphObservation",
    "LinkByLink",
    "MultiDiscreteAction",
    "PaddedGraphObservation",
    "UniformInfo",
    "WeightsObservation",
]
