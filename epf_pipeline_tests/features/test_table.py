from datetime import date

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.engine.planning import plan_day
from epf_pipeline.features.build import build_features
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.config import build_market
from epf_pipeline.methods.statistical.baselines import Mean
from epf_pipeline.reasons import words

MARKET = build_market("de_lu", {})
FIRST, LAST = date(2024, 5, 1), date(2024, 6, 30)


def day_numbers(first=FIRST, without=()):
    """A series whose value is the ordinal of its day."""
    periods = MARKET.clock.periods(first, LAST)
    days = MARKET.clock.delivery_days(periods).tolist()
    return pd.Series([np.nan if day in without else day.toordinal() for day in days], periods, dtype=float)


class ReadsAll(Mean):
    def reads(self, lags):
        return tuple(lags)


def test_each_series_is_seen_up_to_the_day_that_it_declares():
    names = ("price", "load_forecast", "wind_forecast", "temperature", "undeclared")
    day = date(2024, 6, 10)
    history = build_features(MARKET, dict.fromkeys(names, day_numbers())).view(day, 20, names[1:])
    newest = [history.prices.max(), *(values.max() for values in history.inputs.values())]
    assert [day.toordinal() - value for value in newest] == [1, 0, 1, 2, 2]


def test_a_view_owns_its_memory_and_cannot_be_written():
    history = build_features(MARKET, {"price": day_numbers(), "load_forecast": day_numbers()}).view(
        date(2024, 6, 1), 20, ("load_forecast",)
    )
    for values in (history.prices, history.inputs["load_forecast"], history.observed, history.holiday):
        assert values.base is None
        assert not values.flags.writeable


def test_a_measured_target_is_unknown_on_the_day_before_delivery():
    plant = build_market("plant", {"timezone": "Europe/Berlin", "target": "power"})
    day = date(2024, 6, 10)
    history = build_features(plant, {"power": day_numbers()}).view(day, 3)
    assert (day.toordinal() - history.prices[:, 0]).tolist() == [3, 2, 2]
    assert history.observed.tolist() == [True, True, False]


@pytest.mark.parametrize(("missing", "back"), [(date(2024, 6, 3), 7), (date(2024, 6, 5), 1)])
def test_a_missing_day_takes_an_earlier_one_and_says_so(missing, back):
    table = build_features(MARKET, {"price": day_numbers(without=[missing])})
    history = table.view(missing + DAY, 10)
    assert (history.prices[-1, 0], history.observed[-1]) == (missing.toordinal() - back, False)
    assert f"price of {missing} is missing" in words(plan_day(Mean(), table, missing + DAY).stand_ins)


def test_forecasts_stop_two_weeks_after_the_prices_do():
    table = build_features(MARKET, {"price": day_numbers()})
    assert not plan_day(Mean(), table, LAST + 15 * DAY).skipped
    assert "14 days" in str(plan_day(Mean(), table, LAST + 16 * DAY).skipped)


def test_a_series_is_dropped_a_week_after_it_ends_and_not_read_while_it_is_young():
    ended = day_numbers(without=[date(2024, 6, day) for day in range(10, 31)])
    table = build_features(
        MARKET, {"price": day_numbers(), "load_forecast": ended, "temperature": day_numbers(date(2024, 6, 1))}
    )
    assert plan_day(ReadsAll(), table, date(2024, 6, 16)).inputs == ("load_forecast",)
    assert plan_day(ReadsAll(), table, date(2024, 6, 17)).inputs == ()
    assert plan_day(ReadsAll(window=14), table, date(2024, 6, 17)).inputs == ("temperature",)
