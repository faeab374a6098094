"""The running of chains, and their diagnostics."""

import _thread
import signal
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from shrinkage.inference.diagnostics import diagnose
from shrinkage.sampling import Runner, Schedule


def test_ctrl_c_stops_every_chain(request):
    # A shell's background job ignores Ctrl-C, and the chains would never end.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    schedule = Schedule.checked(2 * 10**8, 0, 4, 1, 0, 2, False)
    threads = threading.active_count()

    def endless(chain):
        for sweeps in runner.steps(0, schedule.sweeps):
            if chain == 0 and sweeps.start == 0:
                _thread.interrupt_main()

    with pytest.raises(KeyboardInterrupt), Runner(schedule, 10) as runner:
        runner.map(endless, range(4))
    # tqdm may leave a monitor thread.
    assert threading.active_count() <= threads + 1


def diagnose_draws(draws, batches=64):
    chains, sweeps, units = draws.shape
    means = draws.reshape(chains, batches, -1, units).mean(axis=2)
    return diagnose(means, draws.var(axis=(0, 1)), np.zeros(units), sweeps)


@pytest.mark.parametrize("rho", [0, 0.9, 0.99])
def test_the_effective_size_of_an_autoregression(rho):
    noise = np.random.default_rng(0).normal(size=(4, 6400, 200))
    _, ess, mcse = diagnose_draws(lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=1))
    expected = 4 * 6400 * (1 - rho) / (1 + rho)
    assert np.median(ess) == pytest.approx(expected, rel=0.15)
    assert np.median(mcse) == pytest.approx(expected**-0.5, rel=0.1)


def test_r_hat_is_the_split_statistic():
    draws = np.random.default_rng(0).normal(size=(4, 640, 3))
    draws[0, :, 1] += 1
    draws[:, 320:, 2] += 1
    halves = draws.reshape(8, 320, 3)
    within, between = (
        halves.var(axis=1, ddof=1).mean(axis=0),
        halves.mean(axis=1).var(axis=0, ddof=1),
    )
    r_hat, ess, _ = diagnose_draws(draws)
    assert_allclose(r_hat, np.sqrt(319 / 320 + between / within), atol=1e-3)
    assert ess[1] < 100 < ess[0]
