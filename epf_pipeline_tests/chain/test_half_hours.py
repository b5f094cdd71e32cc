"""Markets whose settings say nothing of their periods: Ireland clears in half-hours, Switzerland in quarter-hours."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.lake.config_file import set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, MarketClock, are_half_hours
from epf_pipeline_tests.lakes import add_prices, backfill, query
from epf_pipeline_tests.server.serving import at
from epf_pipeline_tests.simulated import demo_series
from epf_pipeline_tests.sources.made_up import SPRING, prices

CLOCK = MarketClock("Europe/Berlin")
TODAY = SPRING + DAY
"""So the newest prices include the day of 23 hours."""


@dataclass
class Cleared:
    lake: Lake
    minutes: int
    prices: pd.Series


@pytest.fixture(scope="module", params=[30, 15])
def cleared(request, tmp_path_factory):
    minutes, first, lake = request.param, TODAY - 45 * DAY, Lake.open(tmp_path_factory.mktemp("periods"))
    periods = demo_series(first, TODAY)["price"].reindex(CLOCK.periods(first, TODAY, minutes)).ffill()
    periods += np.resize([-20, 20], len(periods)) + np.random.default_rng(0).normal(0, 3, len(periods))
    with at(TODAY, "10:30"):
        set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["naive_day", "naive_week"]})
        add_prices(lake, periods.round(2), methods=["team"], first_day=first, days_ahead=2)
        backfill(lake, ["team"], TODAY, TODAY + DAY)
        up_to_date(lake).close()
    return Cleared(lake, minutes, periods.round(2))


def current(cleared, day):
    columns = "period_start, date_diff('minute', period_start, period_end), value, known"
    rows = query(cleared.lake, f"SELECT {columns} FROM current_prices WHERE delivery_day = ? ORDER BY 1", day)
    return pd.DataFrame(rows, columns=["start", "minutes", "value", "known"]).set_index("start")


@pytest.mark.parametrize("day", [SPRING, TODAY, TODAY + DAY, TODAY + 2 * DAY])
def test_current_prices_come_in_the_periods_in_which_the_market_clears(cleared, day):
    rows, periods = current(cleared, day), CLOCK.periods(day, day, cleared.minutes)
    assert (list(rows.index), set(rows["minutes"])) == (list(periods), {cleared.minutes})
    assert set(rows["known"]) == {day <= TODAY}
    if day <= TODAY:
        assert rows["value"].tolist() == cleared.prices[periods].tolist()
    else:
        assert 30 < rows["value"].diff()[1::2].mean() < 50


def test_the_periods_are_scored_as_they_cleared(cleared):
    rows = "FROM quarter_hour_forecasts WHERE method = 'team' AND delivery_day = ? ORDER BY period_start"
    forecast = np.ravel(query(cleared.lake, f"SELECT forecast {rows}", TODAY))[:: cleared.minutes // 15]
    rows = "FROM daily_metrics WHERE method = 'team' AND delivery_day = ?"
    ((mae,),) = query(cleared.lake, f"SELECT quarter_hour_mae {rows}", TODAY)
    assert mae == pytest.approx((cleared.prices[CLOCK.instant(TODAY) :] - forecast).abs().mean())


def test_one_day_of_quarter_hours_ends_the_half_hours_and_repeated_hours_are_none():
    first, last = date(2024, 5, 1), date(2024, 5, 7)
    hours, halves, quarters = (
        prices(first, last, minutes).to_numpy().repeat(minutes // 15).reshape(7, 96) for minutes in (60, 30, 15)
    )
    weeks = halves, np.vstack([halves, quarters[:1]]), hours, np.full((7, 96), np.nan)
    assert [are_half_hours(week) for week in weeks] == [True, False, False, False]
