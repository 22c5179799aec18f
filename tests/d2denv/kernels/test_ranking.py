"""Both ways of sorting give the stable order."""

import numpy as np
import pytest

from d2denv.kernels.ranking import descending


@pytest.mark.parametrize("size", [0, 1, 2, 20, 48, 49, 200])
@pytest.mark.parametrize("distinct", [3, 2**40])
def test_descending_keeps_the_order_of_ties(size, distinct):
    values = np.random.default_rng(size).integers(distinct, size=size).astype(float)
    assert descending(values).tolist() == np.argsort(-values, kind="stable").tolist()
