"""Series with issue times, against a slow and obvious reading of the rule."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epf_pipeline.engine.digests import Reading, TableDigests
from epf_pipeline.engine.planning import plan_day
from epf_pipeline.features.build import build_features
from epf_pipeline.lake.feature_store import read_features, write_features
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.config import build_market
from epf_pipeline.methods.registry import Registry
from epf_pipeline_tests.simulated import demo_series, issues_of

FIRST, LAST = date(2024, 2, 1), date(2024, 4, 10)
MARKET = build_market("de_lu", {"first_day": FIRST})
CLOCK = MARKET.clock
SERIES = demo_series(FIRST, LAST + 7 * DAY)
PRICES = {"price": SERIES["price"][: CLOCK.instant(LAST)]}
METHOD = Registry()["kernel_ridge_day"]


def seen(hourly, issues, day, days_ahead=7):
    table = build_features(MARKET, PRICES | hourly, issues=issues)
    plan = plan_day(METHOD, table, day, days_ahead)
    view = table.view(day, 30, plan.inputs, days_ahead=days_ahead)
    return view, plan, TableDigests(table).of(Reading.of(METHOD, plan), day, days_ahead)[:2]


def newest_before(issues, gate, day):
    known = issues[issues["issued_at"] < gate].sort_values("issued_at")
    return CLOCK.to_grid(known.groupby("period_start")["value"].last(), day, day)[0]


@given(st.integers(0, 2**32 - 1), st.dates(date(2024, 3, 24), date(2024, 4, 3)))
def test_each_day_reads_the_newest_issue_before_its_gate(seed, day):
    rng = np.random.default_rng(seed)
    issues = issues_of(MARKET, "wind_forecast", SERIES["wind_forecast"], days_between(FIRST, LAST))
    extra = issues.sample(3000, random_state=rng)
    minutes = pd.to_timedelta(rng.choice([-600, 119, 120, 121, 900], len(extra)), unit="min")
    issues = pd.concat([issues, extra.assign(issued_at=extra["issued_at"] + minutes, value=-extra["value"])])
    view = seen({}, issues, day)[0]
    assert view.lags == {"wind_forecast": 0}
    for back in (0, 1, 9):
        row, its_day = -1 - back, day - back * DAY
        gate = MARKET.gate(its_day)
        np.testing.assert_array_equal(view.inputs["wind_forecast"][row], newest_before(issues, gate, its_day))
        later = [newest_before(issues, gate, its_day + lead * DAY) for lead in range(1, 7)]
        np.testing.assert_array_equal(view.later.inputs["wind_forecast"][row], later)


@pytest.mark.parametrize("back", [-3, 0, 2, 12])
@pytest.mark.parametrize("name", ["wind_forecast", "load_forecast", "my_own"])
def test_what_came_after_the_gate_changes_nothing(name, back):
    """Issues begin `back` days before the day. Values without an issue time stand for the days before them."""
    day, values = date(2024, 4, 2), SERIES["wind_forecast"]
    issues = issues_of(MARKET, name, values, days_between(day - back * DAY, LAST))
    issues = issues[CLOCK.delivery_days(issues["period_start"]) != np.datetime64(day - DAY)]
    known = values[values.index < CLOCK.instant(day + DAY - MARKET.spec(name).lag * DAY)]
    backfill = seen({name: values}, issues, day)
    production = seen({name: known}, issues[issues["issued_at"] < MARKET.gate(day)], day)
    assert backfill[1:] == production[1:]
    np.testing.assert_array_equal(backfill[0].inputs[name], production[0].inputs[name])
    assert backfill[0].lags[name] == (0 if back >= 0 else MARKET.spec(name).lag)


def test_an_operators_forecast_stands_for_the_days_before_the_issues_but_never_for_the_day_itself():
    day, values = date(2024, 4, 8), SERIES["wind_forecast"]
    issues = issues_of(MARKET, "wind_forecast", values + 1, days_between(day - 3 * DAY, day - DAY), leads=1)
    view, plan, _ = seen({"wind_forecast": values}, issues, day)
    operators, read = CLOCK.to_grid(values, day - 4 * DAY, day), view.inputs["wind_forecast"][-5:]
    np.testing.assert_array_equal(read[:4], operators[:4] + np.array([0, 1, 1, 1])[:, None])
    np.testing.assert_array_equal(read[4], read[3])
    assert "wind_forecast of 2024-04-08 is missing" in str(plan.stand_ins[0])


def test_a_new_issue_before_the_gate_changes_the_fingerprint_of_its_lead_alone():
    day = date(2024, 4, 8)
    issues = issues_of(MARKET, "wind_forecast", SERIES["wind_forecast"], days_between(FIRST, day))
    before = seen({}, issues, day)[2]
    for lead, changed in ((0, [True, False]), (4, [False, True])):
        new = issues.iloc[:1].assign(
            period_start=CLOCK.instant(day + lead * DAY), issued_at=MARKET.gate(day) - timedelta(minutes=1)
        )
        after = seen({}, pd.concat([issues, new]), day)[2]
        assert [one != other for one, other in zip(before, after, strict=True)] == changed


def test_the_stored_table_keeps_the_issues(lake):
    issues = issues_of(MARKET, "wind_forecast", SERIES["wind_forecast"], days_between(FIRST, LAST))
    table = build_features(MARKET, PRICES, issues=issues)
    write_features(lake, "de_lu", table, "x")
    one, other = (each.inputs["wind_forecast@issued"] for each in (table, read_features(lake, "de_lu", "x")))
    np.testing.assert_array_equal(one.later, other.later)
    np.testing.assert_array_equal(one.rows(20, 40), other.rows(20, 40))
    assert one.real_rows(20, 40) == other.real_rows(20, 40) == 21
