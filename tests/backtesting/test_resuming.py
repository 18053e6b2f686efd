"""A backtest that is stopped keeps what is done, and goes on from its checkpoint to the same result."""

import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxrsmv
from jaxrsmv import ConvergenceWarning, InputError, Options
from jaxrsmv.backtesting import strategy
from jaxrsmv.status import Status

PLAN = {"window": 40, "every": 10, "spread": 1e-3, "epsilon": [0.5, 2.0]}
KILLED = """
import os, signal, sys
import jax, pandas as pd
import jaxrsmv

jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
returns = pd.read_pickle(sys.argv[1])

def moments(window):
    if window.index[0] == returns.index[30]:
        os.kill(os.getpid(), signal.SIGTERM)  # which Python does not catch
    return window.mean(), window.cov()

options = jaxrsmv.Options(checkpoint=sys.argv[2])
jaxrsmv.backtest(returns, covariance=moments, from_holdings=True, options=options, **{plan})
"""


def sample(window):
    return window.mean(), window.cov()


@pytest.fixture
def solves(monkeypatch):
    """The means that reached the solver."""
    seen, plain = [], strategy.sweep_from
    monkeypatch.setattr(
        strategy, "sweep_from", lambda mean, cov, **given: seen.append(mean) or plain(mean, cov, **given)
    )
    return seen


def assert_same(one, other):
    for name in ("returns", "weights", "rebalances"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), rtol=0, atol=1e-12)


def test_a_killed_process_resumes(returns, tmp_path, solves):
    returns.to_pickle(tmp_path / "returns")
    line = [sys.executable, "-c", KILLED.format(plan=PLAN), tmp_path / "returns", tmp_path / "run"]
    done = subprocess.run(line, capture_output=True, text=True)
    assert abs(done.returncode) == signal.SIGTERM, done.stderr
    (tmp_path / "run").write_bytes((tmp_path / "run").read_bytes()[:-9])  # as if it had died while writing
    plan = PLAN | {"covariance": sample, "from_holdings": True}
    resumed = jaxrsmv.backtest(returns, **plan, options=Options(checkpoint=tmp_path / "run"))
    assert len(solves) == 6 - 2
    assert_same(resumed, jaxrsmv.backtest(returns, **plan))


@pytest.mark.parametrize("from_holdings", [False, True])
@pytest.mark.parametrize("caught_by_sweep", [False, True])
def test_ctrl_c_keeps_the_windows_that_are_done(returns, tmp_path, monkeypatch, from_holdings, caught_by_sweep):
    plain, plan = strategy.sweep_from, PLAN | {"from_holdings": from_holdings}
    whole, options = jaxrsmv.backtest(returns, **plan), Options(checkpoint=tmp_path / "run")

    def interrupted(mean, cov, **keywords):
        assert keywords["options"].checkpoint is None
        grid = plain(mean, cov, **keywords)
        if not np.allclose(mean, returns.iloc[30:70].mean()):
            return grid
        if caught_by_sweep:
            return grid._replace(status=np.array([Status.CONVERGED, Status.INTERRUPTED]))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.warns(ConvergenceWarning, match="after 3 of 6 rebalances"):
        patch.setattr(strategy, "sweep_from", interrupted)
        part = jaxrsmv.backtest(returns, **plan, options=options)
    assert part.interrupted and not whole.interrupted
    assert_same(part, jaxrsmv.backtest(returns.iloc[:70], **plan))
    assert_same(jaxrsmv.backtest(returns, **plan, options=options), whole)


def test_a_checkpoint_of_other_inputs_is_refused(returns, tmp_path, solves):
    plan = PLAN | {"covariance": sample, "options": Options(checkpoint=tmp_path / "run")}
    first, written = jaxrsmv.backtest(returns, **plan), (tmp_path / "run").read_bytes()
    assert_same(jaxrsmv.backtest(returns, **plan), first)
    changes = [{"epsilon": [0.5, 3.0]}, {"every": 11}, {"covariance": lambda past: (past.mean(), past.cov(ddof=0))}]
    for history, change in [(returns * 1.01, {}), *((returns, change) for change in changes)]:
        with pytest.raises(InputError, match="other inputs"):
            jaxrsmv.backtest(history, **plan | change)
    assert (len(solves), (tmp_path / "run").read_bytes()) == (6, written)
