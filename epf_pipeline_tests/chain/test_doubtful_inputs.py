"""What a user is told about a day that was set aside or an issue that is old, and how such a day is kept."""

import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epf_pipeline
from epf_pipeline.features import build
from epf_pipeline.lake.config_file import add_market
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, MarketClock, days_between
from epf_pipeline_tests.lakes import FIRST, add_prices, backfill, query, write_prices
from epf_pipeline_tests.simulated import demo_series, issues_of

DAY_AHEAD = date(2024, 4, 10)
CLOCK = MarketClock("Europe/Berlin")
SERIES = demo_series(FIRST, DAY_AHEAD)
PRICES = SERIES["price"][: CLOCK.instant(DAY_AHEAD)].iloc[:-1]
LOAD = SERIES["load_forecast"]
TOO_LOW = LOAD.mask(LOAD.index >= CLOCK.instant(DAY_AHEAD), 0.4 * LOAD)
METHOD = "kernel_ridge_day"


def test_the_api_names_a_wrong_load_and_forecasts_as_without_it(caplog):
    def forecast(load, **settings):
        data = pd.DataFrame({"price": PRICES, "load_forecast": load})
        return epf_pipeline.forecast(data, method=METHOD, market="de_lu", **settings)["forecast"]

    guarded = forecast(TOO_LOW)
    assert "load_forecast of 2024-04-10 is implausible, too low" in caplog.text
    pd.testing.assert_series_equal(guarded, forecast(LOAD.iloc[:-24]))
    assert forecast(TOO_LOW, series={"load_forecast": {"real_days": [DAY_AHEAD]}}).mean() < guarded.mean() - 10


def test_the_run_the_status_and_the_forecast_name_a_wrong_load_and_an_old_issue(lake, epf, tmp_path):
    market = add_prices(lake, PRICES, methods=[METHOD])
    TOO_LOW.rename("load_forecast").rename_axis("time").to_csv(tmp_path / "load.csv")
    issues = issues_of(market, "wind", SERIES["wind_forecast"], days_between(FIRST, DAY_AHEAD - 2 * DAY), leads=3)
    issues.drop(columns="series").set_axis(["time", "issued", "wind_forecast"], axis=1).to_csv(
        tmp_path / "wind.csv", index=False
    )
    assert epf("import", "home", tmp_path / "load.csv", tmp_path / "wind.csv").code == 0
    shown = [epf("run", "home", "--start", DAY_AHEAD).err, epf("status").out, (forecast := epf("forecast", "home")).err]
    for text in shown:
        assert "load_forecast of 2024-04-10 is implausible, too low" in text
        assert "wind_forecast of 2024-04-10 is from an issue that is older than usual, 50 hours" in text
    assert f"{TOO_LOW.iloc[-24:].mean():,.0f}" not in forecast.out + forecast.err
    assert query(lake, "SELECT status FROM retrains WHERE delivery_day = ?", DAY_AHEAD) == [("fallback",)]


def test_a_day_at_the_floor_is_said_to_be_set_aside_and_can_be_kept(lake, epf, tmp_path):
    floor, mend = DAY_AHEAD - DAY, "`real_days = [2024-04-09]` under [markets.home.series.price]"
    add_market(lake, "home", timezone="Europe/Berlin", first_day=FIRST, methods=["naive_day"])
    file = write_prices(tmp_path / "p.csv", PRICES.mask(PRICES.index >= CLOCK.instant(floor), -500.0))
    assert mend in epf("import", "home", file).err
    backfill(lake, ["naive_day"], DAY_AHEAD, DAY_AHEAD)
    status = epf("status").out
    assert (mend in status, "price of 2024-04-09 looks like a placeholder" in status) == (True, True)
    assert "is missing" not in status

    with lake.config_file.open("a") as settings:
        settings.write("\n[markets.home.series.price]\nreal_days = [2024-04-09]\n")
    backfill(lake, ["naive_day"], DAY_AHEAD, DAY_AHEAD)
    assert query(lake, "SELECT avg(forecast) FROM forecasts") == [(pytest.approx(-500),)]
    assert "placeholder" not in epf("status").out


def test_an_older_lake_keeps_its_scores_where_only_the_release_gives_another_table(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).parents[1] / "lake" / "format_2.zip", tmp_path / "lake")
    monkeypatch.setattr(build, "holiday_flags", lambda _, *span: np.array([d.day == 5 for d in days_between(*span)]))
    lake = Lake.open(tmp_path / "lake")
    ((causes,),) = query(lake, "SELECT string_agg(causes) FROM stale_days WHERE method = 'naive_day'")
    assert ("release" in causes, "settings" in causes) == (True, False)
    assert query(lake, "SELECT count(*) FROM daily_metrics") == [(31,)]
    add_market(lake, "home", series={"price": {"lag": 2}})
    assert query(lake, "SELECT DISTINCT cause FROM stale_days WHERE method = 'naive_day'") == [("settings",)]
