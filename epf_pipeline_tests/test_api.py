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
from epf_pipeline.engine import runner
from epf_pipeline.engine.calls import fitted
from epf_pipeline.evaluation.comparison import compare_forecasts
from epf_pipeline.methods.learned.kernel_ridge import KernelRidge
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
        (lambda d: d.resample("5min").ffill(), "5 minutes apart"),
        (lambda d: d.rename_axis("ds").tz_localize(None).reset_index(), "not times with a zone"),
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
        ({"days_ahead": 8}, "days_ahead"),
        ({"minutes": 20}, "15, 30 or 60"),
        ({"minutes": 15, "quantiles": [0.2]}, "no quantile 0.2 within the hour"),
        ({"issues": pd.DataFrame({"a": [1]}, pd.DatetimeIndex(["2024-01-01"], tz="UTC"))}, "needs a column issued_at"),
        ({"quantiles": [0.025]}, "no quantile 0.025"),
    ],
)
def test_bad_arguments_are_explained(data, arguments, message):
    with pytest.raises(epf.EpfError, match=message):
        epf.forecast(data, **{"method": "naive_day"} | arguments)


def test_a_target_under_any_name_is_known_like_a_price_and_a_measurement_is_not(data):
    expected = epf.forecast(data, method="naive_day")
    pd.testing.assert_frame_equal(
        epf.forecast(data.rename(columns={"price": "y"}), method="naive_day", target="y"), expected
    )
    measured = epf.forecast(data.rename(columns={"price": "power"}), method="naive_day", target="power")
    assert measured.index[0].date() == date(2024, 5, 2)


@pytest.mark.parametrize(("zone", "market"), [("Europe/Lisbon", "pt"), ("Europe/Helsinki", "fi")])
def test_a_civil_clock_that_is_not_the_auctions_is_warned_of(data, caplog, zone, market):
    epf.forecast(data.tz_convert(zone), method="naive_day", market=market)
    epf.forecast(data, method="naive_day")
    assert caplog.text == ""
    epf.forecast(data.tz_convert(zone), method="naive_day")
    assert f"market='{market}'" in caplog.text


def test_all_99_quantiles_come_without_a_warning(data):
    result = epf.backtest(data, "2024-04-20", method=Banded(), quantiles=[n / 100 for n in range(1, 100)])
    assert result.shape[1] == 103
    assert 0 < epf.score(result)["coverage_98"] <= 1


def test_equally_good_forecasts_are_called_different_in_one_trial_of_twenty():
    rng, index = np.random.default_rng(1), pd.date_range("2024-01-01", periods=60, freq="D").repeat(2)
    verdicts = []
    for _ in range(400):
        forecasts = [pd.DataFrame({"forecast": errors}) for errors in rng.normal(size=(2, 120))]
        periods = pd.DataFrame({"delivery_day": index, "actual": 1.0, "reference": 0.0})
        verdicts.append(compare_forecasts(periods, forecasts, ("a", "b"), None).better is not None)
    assert 0.025 < np.mean(verdicts) < 0.07


def test_an_outlook_and_its_scores_by_days_ahead(data):
    week = epf.forecast(data, "2024-03-28", method="naive_day", days_ahead=7)
    assert list(week.index) == list(data["2024-03-28":"2024-04-03"].index)
    assert week.loc["2024-04-03", "forecast"].tolist() == data.loc["2024-03-27", "price"].tolist()
    assert week.groupby("days_ahead").size().tolist() == [24, 24, 24, 23, 24, 24, 24]
    result = epf.backtest(data, "2024-04-08", "2024-04-20", method="naive_day", days_ahead=3)
    scores = epf.score(result)
    assert scores.loc[3, "mae"] == pytest.approx(data["price"].diff(72)["2024-04-10":"2024-04-22"].abs().mean())
    other = epf.backtest(data, "2024-04-08", "2024-04-20", method="naive_week", days_ahead=3)
    assert epf.compare(result, other, days_ahead=3).scores.loc["mae", "first"] == pytest.approx(scores.loc[3, "mae"])
    assert epf.score(other)["rmae"].tolist() == [1, 1, 1]


@pytest.mark.parametrize("minutes", [15, 30])
def test_hours_followed_by_shorter_periods(data, minutes):
    prices, parts = data["price"], 60 // minutes
    late = prices["2024-03-20":]
    fine = late.reindex(pd.date_range(late.index[0], periods=parts * len(late), freq=f"{minutes}min"), method="ffill")
    mixed = pd.concat([prices[:"2024-03-19"], fine + np.resize(np.linspace(3, -3, parts), len(fine))])
    team = {"parameters": {"members": ["naive_day"]}}
    hourly = epf.backtest(mixed, "2024-03-30", "2024-04-01", **team)
    np.testing.assert_allclose(hourly["actual"], prices["2024-03-30":"2024-04-01"])
    result = epf.backtest(mixed, "2024-03-30", "2024-04-01", minutes=minutes, **team)
    np.testing.assert_allclose(result["actual"], mixed["2024-03-30":"2024-04-01"])
    by_hour = result["forecast"].to_numpy().reshape(-1, parts)
    np.testing.assert_allclose(by_hour.mean(axis=1), hourly["forecast"])
    assert (by_hour[:, 0] - by_hour[:, -1]).mean() > 4
    assert epf.score(result)["mae"] == pytest.approx((result["forecast"] - result["actual"]).abs().mean())
    assert epf.score(result.assign(forecast=result["actual"]))["battery_share"] == 1
    cut_short = epf.forecast(mixed[:-1], method="naive_day")
    assert cut_short.index[0].date() == date(2024, 4, 30)


def test_a_long_frame_gives_a_long_result(data):
    prices = data["price"].rename("y").rename_axis("ds").reset_index()
    long = pd.concat([prices.assign(unique_id="a"), prices.assign(unique_id="b", y=2 * prices["y"])]).sample(
        frac=1, random_state=0
    )
    result = epf.forecast(long, method="naive_day")
    assert list(result.columns) == ["unique_id", "ds", "forecast"]
    assert result["forecast"].tolist() == [*prices["y"][-24:], *(2 * prices["y"][-24:])]
    maes = epf.score(epf.backtest(long, "2024-04-20", method="naive_day"))["mae"]
    assert maes["b"] == pytest.approx(2 * maes["a"])


def test_a_forecast_reads_the_newest_issue_before_its_gate(data):
    class Echo(epf.Method):
        def reads(self, lags):
            return tuple(name for name in lags if name == "wind")

        def fit(self, history, rng):
            return None

        def predict(self, model, history):
            return history.inputs["wind"][-1]

    hours = data.index
    noon = (hours.tz_localize(None).normalize() - pd.Timedelta(hours=12)).tz_localize(hours.tz)
    issues = pd.concat(
        pd.DataFrame({"issued_at": noon + pd.Timedelta(minutes=m), "wind": float(m)}, hours) for m in (1, -1, -600)
    )
    assert set(epf.backtest(data, "2024-04-20", method=Echo(), issues=issues)["forecast"]) == {-1}


def test_the_next_days_call_goes_on_from_the_last_and_a_revision_is_not_missed(monkeypatch):
    prices = demo_series(date(2024, 1, 1), date(2024, 3, 20))["price"] + 0.125  # which no other test has
    options = {"market": "de_lu", "parameters": {"members": ["kernel_ridge_day", "naive_day"]}, "days_ahead": 2}
    fits = []
    monkeypatch.setattr(runner, "fitted", lambda method, history: fits.append(type(method)) or fitted(method, history))

    def same_as_from_scratch(data, day):
        fits.clear()
        found = epf.forecast(data, day, **options)
        refitted = KernelRidge in fits
        pd.testing.assert_frame_equal(found, epf.backtest(data, day, day, **options)[found.columns], check_exact=True)
        return refitted

    assert same_as_from_scratch(prices[:"2024-03-15"], "2024-03-16")
    assert not same_as_from_scratch(prices, "2024-03-17")
    assert same_as_from_scratch(prices.mask(prices.index == "2024-02-20T12:00Z", 500), "2024-03-18")


def test_a_second_call_notices_a_filled_gap_and_a_new_issue_for_a_later_day(data):
    gas = pd.Series(30 + 5 * np.sin(data.index.day_of_year.to_numpy() / 3), data.index)
    gaps = gas.mask(gas.index.day_of_week >= 5)  # filled forwards, they equal their stand-ins
    options = {"method": "lear_56", "days_ahead": 3}

    def same_as_from_scratch(frame, **more):
        found = epf.forecast(frame, "2024-04-24", **options, **more)
        scratch = epf.backtest(frame, "2024-04-24", "2024-04-24", **options, **more)
        pd.testing.assert_frame_equal(found, scratch[found.columns], check_exact=True)
        return found["forecast"].to_numpy()

    before, after = (same_as_from_scratch(data.assign(gas_price=each)) for each in (gaps, gaps.ffill()))
    assert (before[24:] != after[24:]).any()
    hours = data["2024-04-25":"2024-04-25"].index
    issues = [
        pd.DataFrame(
            {"issued_at": hours[0] - pd.Timedelta(hours=40), "load_forecast": data["load_forecast"][hours] * share}
        )
        for share in (1, 1.2)
    ]
    before, after = (same_as_from_scratch(data, issues=each) for each in issues)
    assert (before[:24] == after[:24]).all()
    assert (before[24:] != after[24:]).any()


def test_issues_that_begin_later_move_no_earlier_forecast(data):
    young = data[["price"]].assign(temperature=(data["load_forecast"] / 3000)["2024-02-10":])
    hours = data["2024-04-10":].index
    issues = pd.DataFrame({"issued_at": hours - pd.Timedelta(hours=40), "temperature": 9.0}, hours)
    without, with_issues = (
        epf.backtest(young, "2024-03-02", "2024-03-05", method="kernel_ridge_day", issues=each)
        for each in (None, issues)
    )
    pd.testing.assert_frame_equal(without, with_issues, check_exact=True)


@pytest.mark.parametrize(("method", "warned"), [("naive_day", "2024-04-11"), ("naive_week", "2024-04-17")])
def test_a_baseline_warns_on_the_day_that_repeats_a_stand_in(data, caplog, method, warned):
    epf.backtest(data["price"].drop(data["2024-04-10":"2024-04-10"].index), "2024-04-09", "2024-04-20", method=method)
    assert f"{warned} has a forecast made with stand-ins: price of 2024-04-10 is missing" in caplog.text
