"""`assert_recovers` passes an honest estimator, and no estimator that only seems to be one."""

from types import SimpleNamespace

import numpy as np
import pytest
from truth import SOURCE, assert_recovers, ideal

import comptonpol as cp


def fitted(counts, fraction, method):
    events = ideal(counts, np.random.default_rng(0), fraction, 40)
    return cp.fit(events, cp.Response.ideal(SOURCE), method=method, trials=0)


def changed(result, **values):
    return SimpleNamespace(**result.to_dict() | values)


@pytest.mark.parametrize("method", ["mlm", "standard"])
@pytest.mark.parametrize("fraction", [0, 0.6])
def test_errors_that_are_inflated_threefold_fail(method, fraction):
    result = fitted(20_000, fraction, method)
    assert_recovers(result, fraction, 40)
    for factors in ([3, 3], [3, 1]):
        inflated = changed(result, covariance=np.outer(factors, factors) * result.covariance)
        with pytest.raises(AssertionError, match="Its error is"):
            assert_recovers(inflated, fraction, 40)


@pytest.mark.parametrize("counts", [100, 300, 1000, 20_000])
def test_an_estimator_that_always_says_zero_fails_at_any_brightness(counts):
    with pytest.raises(AssertionError, match=r"misses the truth|errors from zero"):
        assert_recovers(changed(fitted(counts, 0.6, "mlm"), q=0, u=0), 0.6, 40)


def test_a_source_that_is_too_faint_to_tell_from_zero_proves_nothing():
    with pytest.raises(AssertionError, match="errors from zero"):
        assert_recovers(fitted(200, 0.3, "mlm"), 0.3, 40)
