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
from epf_pipeline.report import write_report
from epf_pipeline_tests.lakes import add_prices, backfill, query
from epf_pipeline_tests.server.serving import PRICES, answer, at, served
from epf_pipeline_tests.simulated import demo_series
from epf_pipeline_tests.sources.made_up import SPRING, energy_charts_reply, prices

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


def test_the_server_gives_the_same_periods_without_being_asked(cleared):
    with at(TODAY, "00:00"), served(cleared.lake) as client:
        rows, cheapest = answer(client, PRICES), answer(client, "/v1/markets/home/cheapest", hours=0.5, split=True)
    expected = pd.concat([current(cleared, TODAY + n * DAY) for n in range(3)])
    assert [pd.Timestamp(row["start"]) for row in rows] == list(expected.index)
    assert [row["value"] for row in rows] == pytest.approx(expected["value"].tolist())
    assert cheapest["mean"] == pytest.approx(expected["value"].nsmallest(30 // cleared.minutes).mean())


def test_the_report_names_the_periods(cleared):
    with at(TODAY, "11:00"):
        page = write_report(cleared.lake, "home").read_text()
    names = [
        f"{name}-hours, forecast" in page and f"<small>{name.lower()}-hours" in page for name in ("Half", "Quarter")
    ]
    assert (names, "<th>:45</th>" in page) == ([cleared.minutes == 30, cleared.minutes == 15], cleared.minutes == 15)


def test_switzerland_is_served_in_quarter_hours_from_the_eve_of_the_first(lake, epf, tmp_path):
    first = date(2026, 11, 4)
    hours, quarters = prices(first - DAY), prices(first, minutes=15)
    (tmp_path / "reply.json").write_text(energy_charts_reply(pd.concat([hours, quarters])))
    with at(first - DAY, "23:00"):
        assert epf("import", "ch", tmp_path / "reply.json").code == 0
        up_to_date(lake).close()
        with served(lake) as client:
            rows = answer(client, "/v1/markets/ch/prices")
    assert [row["value"] for row in rows] == [hours.iloc[-1]] * 4 + quarters.tolist()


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
