import numpy as np
import pytest

from bayesroot.problems._queue import busy_periods, estimate_sojourn


def assert_mean_is(samples, exact):
    error = np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))
    assert (np.abs(np.mean(samples, axis=0) - exact) < 4 * error).all()
    assert (error < 0.05 * np.abs(exact)).all()


@pytest.mark.parametrize(("arrival", "service"), [(0.5, 1.5), (2.0, 4.0), (0.7, 1.0)])
def test_the_simulation_matches_the_closed_forms(arrival, service):
    rng, wait = np.random.default_rng(0), 1 / (service - arrival)
    periods = np.transpose(busy_periods(arrival, service, 50_000, rng))
    assert_mean_is(periods, [service * wait, wait, service * wait**2])
    runs = [np.hstack(estimate_sojourn(arrival, service, 10_000, rng)) for _ in range(40)]
    assert_mean_is(runs, [wait, wait**2, -(wait**2)])


def test_an_unstable_queue_is_refused():
    with pytest.raises(ValueError, match="stable"):
        busy_periods(2.0, 1.0, 10, np.random.default_rng(0))
