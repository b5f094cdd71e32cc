from itertools import combinations

import numpy as np
import pytest
from scipy import fft, signal
from statsmodels.stats.multitest import multipletests

from epf_pipeline.evaluation.many_methods import confidence_set_p_values, holm, pair_p_values
from epf_pipeline.evaluation.significance import diebold_mariano, slow_swings


def equal_losses(rng, days, count, persistence):
    """Skewed, and large on the same days for all. Each forecast has good and bad spells."""
    shocks = signal.lfilter([1], [1, -persistence], rng.normal(size=(days + 50, count + 1)), axis=0)[50:]
    shocks *= np.sqrt(1 - persistence**2)
    return np.exp(0.4 * shocks[:, :1] + 0.4 * shocks[:, 1:])


def test_holm_agrees_with_statsmodels():
    p_values = np.random.default_rng(0).permutation([0, 0.01, 0.01, 0.011, 0.3, 0.9, 1, *np.geomspace(1e-6, 0.2, 9)])
    assert holm(p_values) == pytest.approx(multipletests(p_values, method="holm")[1])


def test_each_pair_gets_its_own_corrected_test():
    losses = equal_losses(np.random.default_rng(0), 200, 4, 0.3) + np.array([0.2, 0, 0.4, 0.1])
    pairs = list(combinations(range(4), 2))
    sides = np.array([diebold_mariano(np.zeros(200), losses[:, a], losses[:, b]).p_value for a, b in pairs])
    found = pair_p_values(losses)
    assert [found[pair] for pair in pairs] == pytest.approx(holm(2 * np.minimum(sides, 1 - sides)))
    np.testing.assert_array_equal(found, found.T)


@pytest.mark.parametrize("seed", range(3))
def test_on_many_days_the_confidence_set_is_that_of_the_arch_package(seed):
    """The two estimate variances differently, so the slow swings are given just the covariance that all days have."""
    bootstrap = pytest.importorskip("arch.bootstrap")
    losses = equal_losses(np.random.default_rng(seed), 4000, 5, 0) + np.array([0.02, 0, 0.005, 0.12, 0.035])
    cosines, slow = fft.dct(losses, norm="ortho", axis=0), slow_swings(losses)
    white = np.linalg.qr(slow)[0] * np.sqrt(len(slow))
    cosines[1 : len(slow) + 1] = white @ np.linalg.cholesky(np.cov(losses.T)).T
    losses = 5 + fft.idct(cosines, norm="ortho", axis=0)  # no loss is negative
    theirs = bootstrap.MCS(losses, size=0.05, reps=5000, block_size=1, bootstrap="circular", seed=seed)
    theirs.compute()
    ours = confidence_set_p_values(losses)
    assert ours == pytest.approx(theirs.pvalues.sort_index()["Pvalue"].to_numpy(), abs=0.025)
    assert np.flatnonzero(ours >= 0.05).tolist() == theirs.included


@pytest.mark.parametrize(("days", "count", "persistence"), [(14, 4, 0), (90, 5, 0.5), (365, 4, 0.5)])
def test_among_equals_one_is_wrongly_dropped_in_one_trial_of_twenty(days, count, persistence):
    rng = np.random.default_rng(2)
    trials = [equal_losses(rng, days, count, persistence) for _ in range(600)]
    assert 0.03 < np.mean([confidence_set_p_values(each, draws=300).min() < 0.05 for each in trials]) < 0.075
    assert 0.02 < np.mean([np.nanmin(pair_p_values(each)) < 0.05 for each in trials]) < 0.065


def test_twins_a_constant_lead_and_too_few_days():
    one = equal_losses(np.random.default_rng(3), 30, 1, 0)
    losses = np.hstack([one + 1, one, one])
    assert confidence_set_p_values(losses) == pytest.approx([0, 1, 1], abs=1e-9)
    assert pair_p_values(losses)[1] == pytest.approx([0, np.nan, 1], abs=1e-9, nan_ok=True)
    assert np.isnan(confidence_set_p_values(losses[:6])).all()
