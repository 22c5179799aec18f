"""The graph view of `D2DPairsFair-v0`, whose nodes also have their rates and the time left."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np

from ...support.arrays import Floats32
from ...wrappers.graph import LinkGraphView


class FairGraphView(LinkGraphView):
    """Adds ln(1 + rate so far) and the share of the time that is left to each node's features."""

    further_entries: ClassVar[Mapping[str, Callable[[Floats32], Floats32]]] = {
        **LinkGraphView.further_entries,
        "rates": np.log1p,
        "time_left": lambda share: share,
    }
