"""On a market whose price is a known sum of its inputs."""

import io
import shutil
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import epf_pipeline
from epf_pipeline.chain.ingest.importing import deliver_series
from epf_pipeline.decisions.reasons import WhatIf
from epf_pipeline.errors import ConfigError
from epf_pipeline.lake.config_file import add_market, set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.retrains import retrain_files
from epf_pipeline.markets.clock import DAY, MarketClock, days_between
from epf_pipeline_tests.lakes import backfill, query

FIRST, LAST = date(2023, 6, 1), date(2024, 3, 28)
CLOCK = MarketClock("Europe/Berlin")
HOURS = CLOCK.periods(FIRST, LAST + DAY)
EFFECTS = {"wind_forecast": -0.004, "load_forecast": 0.002, "noise": 0}
"""Per MW."""
SURPRISE = 3000
"""The last day's wind is so much above what was issued for it the morning before."""


def drift(seed):
    return pd.Series(lfilter([0.3], [1, -0.95], np.random.default_rng(seed).normal(size=len(HOURS))), HOURS)


INPUTS = {name: 20_000 + 4000 * drift(seed) for seed, name in enumerate([*EFFECTS, "solar_forecast"])}
PRICES = 100 + sum(effect * INPUTS[name] for name, effect in EFFECTS.items()) + 3 * drift(9)


def issued_wind():
    issues = {}
    for day in days_between(FIRST, LAST):
        values = INPUTS["wind_forecast"][CLOCK.periods(day, day + DAY)]
        values.iloc[24:] -= SURPRISE * (day == LAST - DAY)
        issues[pd.Timestamp(CLOCK.instant(day) - timedelta(hours=16)).as_unit("us")] = values
    return pd.concat(issues, names=["issued_at"]).swaplevel().sort_index()


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    lake = Lake.open(tmp_path_factory.mktemp("reasons") / "lake")
    set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["kernel_ridge_day"]})
    # No real load wanders as this one does, so the check of inputs would set days aside.
    settings = {"methods": ["team"], "days_ahead": 2, "series": {name: {"lag": 0, "check": False} for name in EFFECTS}}
    market = add_market(lake, "home", timezone=CLOCK.timezone, first_day=FIRST, simulated=True, **settings)
    undated = {name: values for name, values in INPUTS.items() if name != "wind_forecast"}
    deliver_series(lake, market, "made up", undated | {"price": PRICES[PRICES.index < CLOCK.instant(LAST)]})
    deliver_series(lake, market, "issues", {"wind_forecast": issued_wind()})
    backfill(lake, ["team"], LAST - 3 * DAY, LAST)
    return lake


@pytest.fixture
def lake(made, tmp_path):
    return Lake.open(shutil.copytree(made.root, tmp_path / "lake"))


def table(finished):
    assert finished.code == 0, finished.err
    return pd.read_csv(io.StringIO(finished.out))


def mean_of(series, day):
    return series[CLOCK.periods(day, day)].mean()


def test_the_parts_are_the_true_effects_and_add_up(lake, epf):
    found, true = [], []
    for day in days_between(LAST - 2 * DAY, LAST):
        rows = table(epf("explain", "home", "--day", day, "--format", "csv")).set_index(["against", "part"])
        stored = "SELECT avg(forecast) FROM outlook WHERE method = 'team' AND delivery_day = ? GROUP BY days_ahead"
        today, yesterday = (value for (value,) in query(lake, f"{stored} ORDER BY days_ahead", day))
        totals = rows["effect"].groupby("against").sum()
        assert totals.tolist() == pytest.approx([today - mean_of(PRICES, day - DAY), today - yesterday], abs=0.01)
        assert abs(rows.loc[("day_before", "remainder"), "effect"]) < 1
        found.append([rows.loc[("day_before", name), "effect"] for name in EFFECTS])
        true.append(
            [k * (mean_of(INPUTS[name], day) - mean_of(INPUTS[name], day - DAY)) for name, k in EFFECTS.items()]
        )
    assert np.abs(true).max(axis=0)[:2].min() > 4
    assert np.array(found) == pytest.approx(np.array(true), rel=0.3, abs=1)
    revision = rows.loc[("yesterdays_forecast", "wind_forecast"), "effect"]
    assert revision == pytest.approx(SURPRISE * EFFECTS["wind_forecast"], rel=0.3)


def test_what_if_moves_the_forecast_by_the_true_effect_and_stores_nothing(lake, epf):
    before = [file.read_bytes() for file in retrain_files(lake, "home")]
    changes = ["--what-if", "wind_forecast=-10%", "--what-if", "load_forecast=+1000"]
    rows = table(epf("forecast", "home", "--days", 2, "--format", "csv", *changes))
    stored = table(epf("forecast", "home", "--days", 2, "--format", "csv"))
    assert rows["forecast"].tolist() == pytest.approx(stored["forecast"].tolist(), abs=0.01)
    moved = (rows["what_if"] - rows["forecast"]).groupby(rows["delivery_day"]).mean()
    assert moved.iloc[0] == pytest.approx(0.0004 * mean_of(INPUTS["wind_forecast"], LAST) + 2, rel=0.3)
    assert moved.iloc[1] > 4
    assert [file.read_bytes() for file in retrain_files(lake, "home")] == before


def test_an_input_that_is_not_read_for_the_day_is_named(lake, epf, caplog):
    finished = epf("forecast", "home", "--what-if", "solar_forecast=+50%", "--format", "csv")
    assert not table(finished)["change"].any()
    assert f"No method reads solar_forecast for {LAST}" in finished.err
    assert "Did you mean 'wind_forecast'" in epf("forecast", "home", "--what-if", "wind_forcast=+5").err

    data = pd.DataFrame({"price": PRICES[:-48], "solar_forecast": INPUTS["solar_forecast"]})
    epf_pipeline.forecast(data, method="naive_day", market="de_lu")
    assert f"No method reads the values of 'solar_forecast' for {LAST}" in caplog.text


@pytest.mark.parametrize("text", ["wind", "wind=20%", "wind=500", "wind=-101%", "wind=+nan", "=+5", "wind=+1,5"])
def test_a_change_that_could_be_misread_is_refused(text):
    with pytest.raises(ConfigError, match="with its sign"):
        WhatIf.parse(text)
