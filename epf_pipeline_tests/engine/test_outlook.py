import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from epf_pipeline.engine.backtest import backtest
from epf_pipeline.engine.planning import plan_day
from epf_pipeline.engine.runner import run_plans
from epf_pipeline.errors import EpfError
from epf_pipeline.features.build import build_features
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.methods.interface import Forecast, Method
from epf_pipeline.methods.registry import Registry
from epf_pipeline_tests.simulated import demo_market, demo_series, issues_of

START, FIRST, LAST = date(2024, 1, 1), date(2024, 3, 27), date(2024, 3, 29)
MARKET, SERIES = demo_market(first_day=START), demo_series(START, LAST + 7 * DAY)
TABLE = build_features(MARKET, SERIES)
PRICES = MARKET.clock.to_grid(SERIES["price"], START, LAST)


def outlook_of(method, table=TABLE, first=FIRST):
    return backtest(method, table, first, LAST, days_ahead=7)


class InPredict(Method):
    """Yesterday plus one, like its subclasses, which keep yesterday in other places."""

    def fit(self, history, rng):
        return history.prices[history.observed][-1].copy()

    def predict(self, model, history):
        return history.prices[-1] + 1


class InFit(InPredict):
    def predict(self, model, history):
        return model + 1


class InUpdate(InFit):
    retrain: str = "monthly"

    def update(self, model, history):
        model += history.prices[-1] - history.prices[-2]
        return model


@pytest.mark.parametrize("method", [InPredict(retrain="monthly"), InFit(), InUpdate()])
def test_a_method_is_fed_its_own_forecasts_wherever_it_keeps_its_state(method):
    expected = PRICES[-4:-1, None] + np.arange(1, 8)[:, None]
    np.testing.assert_allclose(outlook_of(method).outlooks, expected)


def test_a_method_that_predicts_from_the_history_is_not_updated():
    class Frozen(InUpdate):
        predicts_from_history = True

    np.testing.assert_allclose(outlook_of(Frozen()).outlooks[-1], np.tile(PRICES[-2] + 1, (7, 1)))


def test_baselines_have_their_obvious_form():
    day, week, mean = (outlook_of(Registry()[name]).outlooks[-1] for name in ("naive_day", "naive_week", "mean"))
    np.testing.assert_array_equal(day, np.tile(PRICES[-2], (7, 1)))
    np.testing.assert_array_equal(week, PRICES[-8:-1])
    np.testing.assert_allclose(mean, PRICES[:-1].mean())


def test_each_later_day_is_handed_its_own_calendar_and_no_more_than_the_memory():
    seen = []

    class Watching(InPredict):
        memory = property(lambda self: 10)

        def predict(self, model, history):
            seen.append(history)
            return np.zeros(24)

    outlook_of(Watching(), first=LAST)
    for fed, day in zip(seen, days_between(LAST, LAST + 6 * DAY), strict=True):  # Easter week
        real = TABLE.view(day, 10)
        assert (fed.day, len(fed), fed.later, fed.prices.flags.writeable) == (day, 10, None, False)
        for part in ("weekday", "holiday", "before_holiday"):
            np.testing.assert_array_equal(getattr(fed, part), getattr(real, part))


def test_a_failure_costs_only_the_days_from_there_on():
    class Weekdays(InPredict):
        def predict(self, model, history):
            return np.full(24, np.nan if history.day.weekday() == 6 else 1.0)

    outcome = outlook_of(Weekdays(), first=LAST).outcomes[0]
    assert (outcome.status, outcome.note, len(outcome.forecast.later)) == ("ok", "", 1)
    assert outcome.outlook_note.startswith("no forecast for days 3 to 7 ahead: ValueError: the hourly forecast")


def test_intervals_of_a_fed_method_are_dropped_and_those_of_its_own_outlook_kept():
    class Banded(InPredict):
        def predict(self, model, history):
            return Forecast(np.zeros(24), np.zeros((24, 99)), np.zeros(96))

    class Own(Banded):
        def predict_later(self, model, history):
            return [self.predict(model, history)] * 4

    fed, own = (outlook_of(method, first=LAST).outcomes[0] for method in (Banded(), Own()))
    assert [(day.quantiles, day.quarter_hours.shape) for day in fed.forecast.later] == [(None, (96,))] * 6
    assert [day.quantiles.shape for day in own.forecast.later] == [(24, 99)] * 4
    assert own.outlook_note == "no forecast for days 6 and 7 ahead: ValueError: predict_later gave 4 of 6 days"


@pytest.mark.parametrize(
    "part", [{"negative_chance": np.full(24, 1.5)}, {"block_bands": np.zeros(7)}, {"quarter_hour_bands": [np.inf]}]
)
def test_every_part_of_a_forecast_is_checked(part):
    class Faulty(InPredict):
        def predict(self, model, history):
            return Forecast(np.zeros(24), **part)

    with pytest.raises(EpfError, match=next(iter(part))):
        outlook_of(Faulty())


def test_the_outcome_names_the_leads_that_went_without_an_issue():
    issues = issues_of(MARKET, "wind_forecast", SERIES["wind_forecast"], days_between(START, LAST), leads=5)
    table = build_features(MARKET, {name: SERIES[name] for name in ("price", "solar_forecast")}, issues=issues)
    outcome = outlook_of(Registry()["lear_56"], table, LAST).outcomes[0]
    assert (outcome.status, len(outcome.forecast.later)) == ("ok", 6)
    assert outcome.outlook_note.split("; ") == [
        "no issue of solar_forecast covers days 2 to 7 ahead: usual values stand in",
        "no issue of wind_forecast covers days 6 and 7 ahead: usual values stand in",
    ]


def test_a_run_resumes_from_a_kept_model():
    method = InUpdate()
    plans = [plan_day(method, TABLE, day, 3) for day in (FIRST, LAST, date(2024, 4, 2))]
    replayed = [outcome for batch in run_plans(method, TABLE, plans, keep={FIRST}) for outcome in batch]
    marked = pickle.loads(replayed[0].model) + 1000
    resumed = [outcome for batch in run_plans(method, TABLE, plans[1:], resume=(FIRST, marked)) for outcome in batch]
    np.testing.assert_allclose(resumed[0].forecast.hourly, replayed[1].forecast.hourly + 1000)
    assert resumed[0].train_end == replayed[1].train_end
    np.testing.assert_array_equal(resumed[1].forecast.hourly, replayed[2].forecast.hourly)
    ((too_old,),) = run_plans(method, TABLE, [replace(plans[2], days_ahead=1)], resume=(FIRST, marked))
    np.testing.assert_array_equal(too_old.forecast.hourly, replayed[2].forecast.hourly)
