import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from epf_pipeline.errors import InputError
from epf_pipeline.evaluation import scores
from epf_pipeline.evaluation.daily import daily_scores
from epf_pipeline.markets.clock import MarketClock
from epf_pipeline.markets.market import Battery

PAIRED = "mae rmse bias smape mape ape daily_mape nmae sep theil_u1 r2".split()  # noqa: SIM905


@pytest.mark.parametrize(
    ("name", "oracle"),
    [
        ("mae", metrics.mean_absolute_error),
        ("rmse", metrics.root_mean_squared_error),
        ("r2", metrics.r2_score),
        ("mape", lambda y, f: 100 * metrics.mean_absolute_percentage_error(y, f)),
    ],
)
def test_scores_agree_with_scikit_learn(name, oracle):
    actual, forecast = np.random.default_rng(0).normal(20, 30, (2, 10, 24))
    assert getattr(scores, name)(actual, forecast) == pytest.approx(oracle(actual.ravel(), forecast.ravel()))


def test_scores_worked_out_on_paper():
    actual, forecast = [[10, 30], [-20, -60]], [[20, 30], [-20, -30]]
    assert scores.bias(actual, forecast) == 10
    assert scores.ape(actual, forecast) == pytest.approx(150)
    assert scores.smape(actual, forecast) == pytest.approx(100 / 3)
    assert scores.daily_mape(actual, forecast) == pytest.approx((50 + 75) / 4)
    assert scores.daily_mape(np.ravel(actual), np.ravel(forecast), days=list("aabb")) == pytest.approx((50 + 75) / 4)
    assert scores.nmae(actual, forecast) == pytest.approx(100 / 3)
    assert scores.nmae(actual, forecast, by="max") == pytest.approx(100 / 6)
    assert scores.sep(actual, forecast) == pytest.approx(10 * 250**0.5)
    assert scores.theil_u1(actual, forecast) == pytest.approx(250**0.5 / (1250**0.5 + 650**0.5))
    assert scores.mase(actual, forecast, training=[1, 2, 5, 8], season=2) == 2
    assert scores.rmae(actual, forecast, [[15, 45], [-20, np.nan]]) == 0.5
    assert scores.coverage([1, 2, 3, np.nan], [1, 0, 0, 0], [5, 2, 2, 9]) == pytest.approx(2 / 3)


def test_pinball_agrees_with_scikit_learn():
    rng, levels = np.random.default_rng(1), [0.1, 0.5, 0.8]
    actual, quantiles = rng.normal(size=50), rng.normal(size=(50, 3))
    each = [metrics.mean_pinball_loss(actual, quantiles[:, n], alpha=level) for n, level in enumerate(levels)]
    assert scores.pinball(actual, quantiles, levels) == pytest.approx(np.mean(each))
    assert scores.pinball(actual, quantiles[:, 0], 0.1) == pytest.approx(each[0])


@pytest.mark.parametrize("name", PAIRED)
def test_pairs_with_a_nan_are_left_out(name):
    score = getattr(scores, name)
    assert score([10, np.nan, 30, 7], [12, 5, 25, np.nan]) == score([10, 30], [12, 25])
    assert np.isnan(score([np.nan], [1]))
    assert np.isnan(score([], []))


@pytest.mark.parametrize("zero", [0, np.mean([0.1, 0.2, -0.3, 0])])
def test_a_price_of_zero_leaves_mape_undefined(zero):
    assert np.isnan(scores.mape([zero, 10], [1, 10]))
    assert scores.smape([zero, 10], [0, 10]) == 0


def test_a_column_is_not_scored_against_a_row():
    with pytest.raises(InputError, match="shapes"):
        scores.mae(np.ones(3), np.ones((3, 1)))


def hours_around(day):
    clock, day = MarketClock("Europe/Berlin"), pd.Timestamp(day)
    periods = clock.periods((day - pd.Timedelta(days=2)).date(), (day + pd.Timedelta(days=2)).date())
    values = np.random.default_rng(2).normal(40, 30, (len(periods), 3))
    frame = pd.DataFrame(values, columns=["actual", "forecast", "reference"])
    return frame.assign(delivery_day=clock.delivery_days(periods))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_daily_scores_equal_the_scores_of_each_day(day, hours):
    frame = hours_around(day)
    frame.loc[3, "actual"] = np.nan
    frame.loc[30, "actual"] = 0
    frame.loc[len(frame) - 24 :, "actual"] = np.nan
    daily = daily_scores(frame, Battery())
    assert daily["hours"].tolist() == [23, 24, hours, 24]
    assert daily["battery_profit"].isna().tolist() == [True, False, False, False]
    for row in daily.itertuples():
        one = frame[frame["delivery_day"] == row.delivery_day]
        for name in ("mae", "rmse", "bias", "smape", "mape", "daily_mape", "nmae"):
            expected = getattr(scores, name)(one["actual"], one["forecast"])
            assert getattr(row, name) == pytest.approx(expected, nan_ok=True)
        assert row.rmae == pytest.approx(scores.rmae(one["actual"], one["forecast"], one["reference"]))


def test_daily_scores_without_a_battery_a_reference_or_any_actual():
    frame = hours_around("2024-06-01").assign(reference=np.nan)
    daily = daily_scores(frame, None)
    assert daily[["rmae", "battery_profit", "perfect_profit", "battery_share"]].isna().all(axis=None)
    for nothing in (frame.assign(actual=np.nan), frame[:0]):
        assert daily_scores(nothing, Battery()).shape == (0, daily.shape[1])
