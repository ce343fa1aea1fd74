import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from detectors.analyses import rolling_skewness


@pytest.mark.parametrize("window", [16, 64, 1500])
def test_it_is_scipys_skewness_of_each_window(window):
    series = 800 + 40 * np.random.default_rng(1).exponential(size=4000)
    series[[0, 2100]] = np.nan
    expected = stats.skew(sliding_window_view(series, window), axis=1)
    found = rolling_skewness(series, window)
    assert np.isnan(found[: window - 1]).all()
    np.testing.assert_allclose(found[window - 1 :], expected, atol=1e-7)


def test_a_rhythm_that_turns_constant_is_undefined_rather_than_noise():
    series = np.concatenate((np.random.default_rng(1).uniform(0.4, 1.2, 500), [0.857] * 2000))
    found = rolling_skewness(series)
    assert not np.isnan(found[63:563]).any()
    assert np.isnan(found[563:]).all()
