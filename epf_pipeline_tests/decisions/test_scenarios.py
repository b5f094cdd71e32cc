from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import epf_pipeline as epf
from epf_pipeline.decisions.scenarios import PERCENTILES, Evidence, draw
from epf_pipeline.errors import ConfigError, MissingDataError
from epf_pipeline.markets.clock import DAY
from epf_pipeline_tests.simulated import demo_market, demo_series

MARKET, AUTUMN = demo_market(), date(2024, 10, 27)
QUICK = {"parameters": {"members": ["naive_day", "naive_week"]}, "market": "de_lu"}


def record(seed, shared, first=AUTUMN - 130 * DAY, last=AUTUMN):
    """Errors of unit variance. The share `shared` of it is common to a day's hours, and to all seeds."""
    hours = MARKET.clock.periods(first, last)
    day = MARKET.clock.delivery_days(hours).astype(int) % 1000
    point = 50 + 10 * np.sin(np.arange(len(hours)) * np.pi / 12)
    own, common = np.random.default_rng(seed).normal(size=len(hours)), np.random.default_rng(99).normal(size=1000)[day]
    rows = pd.DataFrame(point[:, None] + norm.ppf(np.arange(1, 100) / 100), hours, PERCENTILES)
    facts = {"forecast": point, "actual": point + np.sqrt(shared) * common + np.sqrt(1 - shared) * own, "days_ahead": 1}
    return rows.join(pd.DataFrame(facts, hours))


def known(rows, name="a"):
    return Evidence.of(name, MARKET, rows, AUTUMN, 1, 60)


def test_periods_and_markets_stray_together_as_far_as_their_errors_did():
    def mean_spread(paths):
        return paths.mean().std()

    loose, tight, twin = draw([known(record(1, 0)), known(record(2, 0.9)), known(record(3, 0.9))], 1000)
    assert mean_spread(loose) < 0.35
    assert 0.9 < mean_spread(tight) < 1
    assert mean_spread(tight - twin) < 0.3 < 0.8 < mean_spread(tight - loose)


def test_few_paths_still_reach_the_tails():
    evidence = known(record(1, 0.9))
    assert 0.6 < np.std([draw([evidence], 1, seed)[0].iloc[0, 0] for seed in range(20)]) < 1.4


def test_the_tails_of_seven_bands_are_about_those_of_the_whole_distribution():
    rows = record(1, 0.5)
    bands = rows[["q05", "q10", "q25", "q75", "q90", "q95", "forecast", "actual", "days_ahead"]]
    (paths,) = draw([known(bands)], 1000)
    assert (
        np.abs(paths.quantile([0.01, 0.5, 0.99], axis=1).T.to_numpy() - rows[["q01", "q50", "q99"]][-25:]).max().max()
        < 0.2
    )


def test_markets_need_errors_on_the_same_days():
    early, late = record(1, 0), record(2, 0)
    early.loc["2024-09-01":, "actual"] = late.loc[:"2024-09-01", "actual"] = np.nan
    with pytest.raises(MissingDataError, match="a and b have errors on 0 days in common"):
        draw([known(early), known(late, "b")])


@pytest.fixture(scope="module")
def prices():
    return demo_series(AUTUMN - 68 * DAY, AUTUMN + 3 * DAY)["price"]


def test_the_margins_are_the_forecasts_quantiles_and_nothing_after_the_gate_counts(prices):
    options = {"day": AUTUMN - DAY, "days_ahead": 2, **QUICK}
    paths = epf.scenarios(prices, count=1000, **options)
    forecast = epf.forecast(prices, quantiles=[0.02, 0.25, 0.5, 0.95], **options)
    assert paths.shape == (49, 1000)
    assert paths.index.equals(forecast.index)
    for percent in (2, 25, 50, 95):
        assert (paths.le(forecast[f"q{percent:02}"], axis=0).mean(axis=1) - percent / 100).abs().max() < 0.011
    assert not paths.T.duplicated().any()

    spoiled = prices.mask(prices.index >= MARKET.clock.instant(AUTUMN - DAY), 900)
    assert epf.scenarios(spoiled, count=1000, **options).equals(paths)
    assert not epf.scenarios(prices, count=1000, seed=1, **options).equals(paths)


def test_the_series_of_a_long_frame_get_joint_paths(prices):
    long = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": each.index, "y": each.to_numpy()})
        for name, each in {"a": prices, "b": 2 * prices[:-24]}.items()
    )
    paths = epf.scenarios(long, count=100, **QUICK).set_index(["unique_id", "ds"])
    assert paths.loc["a"].corrwith(paths.loc["b"], axis=1).min() > 0.99
    apart = long[(long["unique_id"] == "a") == (long["ds"] < prices.index[800])]
    with pytest.raises(MissingDataError, match="no days in common"):
        epf.scenarios(apart, **QUICK)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"count": 10_001}, ConfigError, "from 1 to 10,000"),
        ({"seed": -1}, ConfigError, "seed is -1"),
        ({"method": "naive_day", "parameters": None}, MissingDataError, "no intervals"),
        ({"day": AUTUMN - 45 * DAY}, MissingDataError, "too short a record"),
    ],
)
def test_bad_input_is_named(prices, options, error, words):
    with pytest.raises(error, match=words):
        epf.scenarios(prices, **QUICK | options)
