import numpy as np
import pytest

from comorbid.numerics.bits import index_patterns


@pytest.mark.kernel
def test_patterns_are_indexed_past_the_first_table_size():
    rng = np.random.default_rng(0)
    masks = rng.choice(rng.integers(0, 1 << 62, 900), 2000)
    distinct, index = index_patterns(masks)
    assert sorted(distinct) == sorted(set(masks))
    assert (distinct[index] == masks).all()
