import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import epf_pipeline as epf
from epf_pipeline_tests.simulated import demo_series


@pytest.fixture(scope="module")
def data():
    series = demo_series(date(2024, 1, 1), date(2024, 4, 30))
    return pd.DataFrame({name: series[name] for name in ("price", "load_forecast")}).tz_convert("Europe/Berlin")


class Banded(epf.Method):
    def fit(self, history, rng):
        return None

    def predict(self, model, history):
        return epf.Forecast(history.prices[-1], history.prices[-1][:, None] + np.arange(-49, 50))


def test_the_promised_names_exist_and_forecasting_loads_no_dagster():
    assert all(getattr(epf, name) for name in epf.__all__)
    code = "import sys, epf_pipeline as e; assert 'pandas' not in sys.modules; e.forecast; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"dagster", "duckdb"} & set(loaded)


def test_the_default_day_follows_the_last_complete_one(data):
    result = epf.forecast(data["price"][:-5], method="naive_day")
    assert str(result.index[0]) == "2024-04-30 00:00:00+02:00"
    assert result.columns.tolist() == ["forecast"]
    assert result["forecast"].tolist() == data.loc["2024-04-29", "price"].tolist()


def test_a_short_day_with_intervals_from_data_in_utc(data):
    result = epf.forecast(
        data.tz_convert("UTC").set_axis(data.index.tz_convert("UTC").as_unit("ns")),
        "2024-03-31",
        method=Banded(),
        market="de_lu",
    )
    assert result.index.hour.tolist() == [0, 1, *range(3, 24)]
    assert result["q05"].to_numpy() == pytest.approx(result["forecast"].to_numpy() - 45)
    assert result["q75"].to_numpy() == pytest.approx(result["forecast"].to_numpy() + 25)


def test_a_backtest_equals_forecasts_made_without_the_later_data(data):
    before = data.copy()
    regressor = make_pipeline(StandardScaler(), Ridge(alpha=1000))
    result = epf.backtest(data, "2024-04-01", method=regressor, parameters={"window": 60})
    known = data[:"2024-04-10"].copy()
    known.loc["2024-04-10", "price"] = np.nan
    alone = epf.forecast(known, method=regressor, parameters={"window": 60})
    assert alone["forecast"].tolist() == result.loc["2024-04-10", "forecast"].tolist()
    assert epf.score(result)["rmae"] < 1
    assert not hasattr(regressor[-1], "coef_")
    pd.testing.assert_frame_equal(data, before)


def test_scores_of_a_backtest(data):
    result = epf.backtest(data, "2024-04-08", method=Banded())
    error = data["price"].diff(24)["2024-04-08":].abs()
    scores = epf.score(result)
    assert scores["days"] == 23
    assert scores["mae"] == pytest.approx(error.mean())
    assert scores["rmae"] == pytest.approx(error.mean() / data["price"].diff(168)["2024-04-08":].abs().mean())
    assert scores["coverage_50"] == pytest.approx((error <= 25).mean())
    assert epf.score(result.assign(forecast=result["actual"]))["battery_share"] == 1
    assert np.isnan(epf.score(result.between_time("08:00", "19:00"))["battery_share"])


def test_compare_says_which_is_better(data):
    poor = epf.backtest(data, "2024-03-01", method="mean")
    good = poor.assign(forecast=(poor["forecast"] + poor["actual"]) / 2)["2024-03-20":]
    result = epf.compare(poor, good, names=("poor", "good"))
    assert result.better == "good"
    assert "good is better than poor: its MAE is 50.0 % lower over 42 days" in str(result)
    assert epf.compare(poor, poor).verdict.startswith("Neither is better")
    assert "needs 7 shared days" in epf.compare(poor, good[:48]).verdict
    with pytest.raises(epf.InputError, match="different actual values"):
        epf.compare(poor, good.assign(actual=0.0))
    with pytest.raises(epf.MissingDataError, match="share no hour"):
        epf.compare(poor[:24], good)
    with pytest.raises(epf.InputError, match="tz_convert"):
        epf.score(poor.tz_convert("UTC"))


def test_days_without_history_are_nan_and_are_told(data, caplog):
    result = epf.backtest(data.assign(rain=1.0), "2024-01-05", "2024-01-10", method="naive_week")
    assert result["forecast"].isna().sum() == 3 * 24
    assert "2024-01-05 (and 2 more days) has no forecast: not enough history" in caplog.text
    assert "'rain' is published" in caplog.text


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.tz_localize(None), "no time zone"),
        (lambda d: d.tz_convert("UTC"), "auction's clock"),
        (lambda d: d[::-1], "not in time order"),
        (lambda d: pd.concat([d, d[-1:]]), "2024-04-30 23:00:00.* more than once"),
        (lambda d: d.resample("15min").ffill(), "15 minutes apart"),
        (lambda d: d.resample("D").mean(), "23 hours apart"),
        (lambda d: d.shift(freq="30min"), "not the start of an hour"),
        (lambda d: d.reset_index(), "not indexed by time"),
        (lambda d: d.to_numpy(), "is a ndarray"),
        (lambda d: d[:0], "empty"),
        (lambda d: d[:20], "whole days"),
        (lambda d: d[:48], "not enough history"),
        (lambda d: d.astype(str), "not numbers"),
        (lambda d: d.assign(price=np.inf), "infinite"),
        (lambda d: d.assign(price=np.nan), "is missing"),
        (lambda d: d.rename(columns={"price": "eur"}), "no column 'price'"),
        (lambda d: d.set_axis(["price", "price"], axis=1), "a name of its own"),
    ],
)
def test_data_that_could_be_misread_is_refused(data, spoil, message):
    with pytest.raises(epf.EpfError, match=message):
        epf.forecast(spoil(data), method="naive_week")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "naive_wek"}, "Did you mean 'naive_week'"),
        ({"method": Banded}, "an instance"),
        ({"method": StandardScaler()}, "not a scikit-learn regressor"),
        ({"market": "delu"}, "Did you mean 'de_lu'"),
        ({"parameters": {"lag": 0}}, "lag"),
        ({"holiday": "DE"}, "Did you mean 'holidays'"),
        ({"day": "01/02/2024"}, "YYYY-MM-DD"),
        ({"day": "2030-01-01"}, "The data runs from 2024-01-01 to 2024-04-30"),
        ({"quantiles": [0.025]}, "no quantile 0.025"),
    ],
)
def test_bad_arguments_are_explained(data, arguments, message):
    with pytest.raises(epf.EpfError, match=message):
        epf.forecast(data, **{"method": "naive_day"} | arguments)
