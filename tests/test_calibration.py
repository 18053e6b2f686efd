import numpy as np
import pytest

import jaxrsmv
from jaxrsmv.compiling import programs


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")
def test_calibration_learns_caution_from_noise_and_reports_what_solve_would_earn():
    returns = np.random.default_rng(0).normal(0.005, 0.05, (220, 6))
    start = {"kappa": 0.5, "epsilon": 0.01, "shrinkage": 0.1}
    fit = jaxrsmv.calibrate(returns, window=20, horizon=10, risk_aversion=3.0, steps=12, learning_rate=0.3, **start)
    assert fit.kappa > 0.5 and fit.epsilon > 0.01 and fit.shrinkage > 0.1
    assert fit.training_loss.min() < fit.training_loss[0] and fit.held_out_loss < fit.held_out_loss_before

    earned = []
    for at in range(140, 200, 10):
        past = returns[at : at + 20]
        cov = (1 - fit.shrinkage) * np.cov(past.T) + fit.shrinkage * past.var(axis=0, ddof=1).mean() * np.eye(6)
        earned += list(
            returns[at + 20 : at + 30]
            @ jaxrsmv.solve(past.mean(axis=0), cov, kappa=fit.kappa, epsilon=fit.epsilon).weights
        )
    assert fit.held_out_loss == pytest.approx(3 * np.mean(np.square(earned)) - np.mean(earned))


def test_a_history_that_is_too_short_is_refused():
    with pytest.raises(jaxrsmv.InputError, match="40 are needed"):
        jaxrsmv.calibrate(np.zeros((30, 3)), window=20, horizon=10)


@pytest.mark.parametrize(("given", "capacity"), [({"effort": 0}, 192), ({"capacity": 40}, 40)])
def test_there_is_room_for_all_assets_unless_the_options_name_a_capacity(monkeypatch, given, capacity):
    def report(*_, options, **__):
        raise LookupError(options.capacity)

    monkeypatch.setattr(programs, "call", report)
    with pytest.raises(LookupError, match=f"^{capacity}$"):
        jaxrsmv.calibrate(np.zeros((40, 150)), window=20, horizon=10, options=jaxrsmv.Options(**given))
