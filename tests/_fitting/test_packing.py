"""The sizes to which data are padded."""

import numpy as np

from skdegrade._fitting.packing import _padded


def test_small_tests_share_few_sizes():
    sizes = {_padded(count, 8) for count in range(1, 257)}
    assert sorted(sizes) == [8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256]


def test_large_tests_grow_by_an_eighth_at_most():
    counts = np.arange(257, 9000)
    growth = np.array([_padded(int(count), 8) for count in counts]) / counts
    assert 1 <= growth.min() < growth.max() <= 1.125
