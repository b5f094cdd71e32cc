"""The newest run of the weather model, and mornings on which the weather comes late, in part, or wrong."""

from datetime import UTC, date, datetime, time

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.chain.features import update_features
from epf_pipeline.chain.ingest.download import fetch_market
from epf_pipeline.chain.ingest.market_sources import client_of
from epf_pipeline.chain.weather import late_weather, update_weather
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import read_issues
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.sources.download.transport import Answer, Connection
from epf_pipeline.sources.operators.open_meteo_places import get_run
from epf_pipeline.sources.weather.reduction import wind_power
from epf_pipeline_tests.sources import world
from epf_pipeline_tests.sources.live import CET, LiveServices
from epf_pipeline_tests.sources.loopback import point_at, serving
from epf_pipeline_tests.sources.made_up import assert_same, market
from epf_pipeline_tests.sources.test_weather import HOUR, MORNING, PLACES, TOMORROW, WIND, fetched_weather, home, issue

NEARBY = "weather_wind_power_nearby"
MIDNIGHT = datetime.combine(MORNING.date(), time(), UTC)
ABROAD = PLACES[2]
REAL_WEATHER = world.weather


@pytest.fixture
def services(lake, clock):
    with serving(services := LiveServices()) as services.address:
        point_at(lake, services.address)
        yield services


def runs_asked(services):
    return [request.query["run"][8:] for request in services.requests if "run" in request.query]


def of_run(run, first, last):
    """The one place abroad, on the grid."""
    hours = CET.periods(first, last)
    speeds = [
        world.weather("wind_speed", 52.0, 4.0, at, np.asarray((at.floor("6h") - run) / DAY))
        for at in (hours, hours + HOUR)
    ]
    return CET.to_grid(pd.Series(wind_power(np.mean(speeds, axis=0)), hours), first, last)


def week_read(lake, where, day):
    table = update_features(lake, where)
    series, row = table.inputs[NEARBY], table.row(day)
    return np.vstack([series.values[row], series.later[row]])


@pytest.mark.parametrize(("delay", "run"), [(8, MIDNIGHT), (9, MIDNIGHT - 12 * HOUR)])
def test_a_morning_reads_the_newest_run_for_seven_days_and_so_does_its_backfill(lake, services, clock, delay, run):
    services.run_delay = delay * HOUR
    where = home([ABROAD], sources=["energy_charts", "open_meteo_places"])
    assert fetched_weather(lake, where)["issued_at"].max() == MORNING
    live = week_read(lake, where, TOMORROW)
    np.testing.assert_allclose(live, of_run(run, TOMORROW, TOMORROW + 6 * DAY), atol=0.0051)
    clock.move_to(MORNING + 5 * HOUR)
    fetched_weather(lake, where)
    evening = week_read(lake, where, TOMORROW + DAY)
    np.testing.assert_allclose(evening, of_run(MIDNIGHT, TOMORROW + DAY, TOMORROW + 7 * DAY), atol=0.0051)
    clock.move_to(MORNING + 3 * DAY)
    fetched_weather(lake, where, start=TOMORROW - DAY, again=True)
    np.testing.assert_array_equal(week_read(lake, where, TOMORROW), live)


def test_a_run_that_is_still_arriving_is_passed_over_and_taken_when_it_is_whole(lake, services, clock, monkeypatch):
    true = world.weather

    def five_days_so_far(variable, latitude, longitude, times, lead):
        arriving = (times[0] == MIDNIGHT) & (times > MIDNIGHT + 5 * DAY)
        return np.where(arriving, None, true(variable, latitude, longitude, times, lead))

    with monkeypatch.context() as patch:
        patch.setattr(world, "weather", five_days_so_far)
        fetched_weather(lake)
    for _ in range(2):
        clock.shift(HOUR / 6)
        fetched_weather(lake)
    assert runs_asked(services) == ["24T00:00", *["23T12:00"] * 3, *["24T00:00"] * 3]


@pytest.mark.parametrize("fault", ["time-out", (400, '{"error":true,"reason":"No."}'), (200, "[]")])
def test_without_the_run_the_archive_serves_and_a_warning_says_so(lake, services, caplog, fault):
    services.fault = lambda request: fault if "run" in request.query else None
    rows = fetched_weather(lake, start=TOMORROW - 25 * DAY)
    assert (rows["issued_at"].nunique(), late_weather(lake, home(), TOMORROW)) == (26, [])
    assert caplog.text.count("the newest run was not fetched") == 1


def test_a_morning_that_has_the_run_does_not_wait_for_the_archive(lake, services):
    services.absent = {TOMORROW}
    assert CET.instant(TOMORROW) + 12 * HOUR not in issue(fetched_weather(lake), WIND, TOMORROW)
    assert late_weather(lake, home(), TOMORROW) == []


def test_single_runs_are_asked_of_their_own_host(lake, clock, monkeypatch):
    asked = []
    monkeypatch.delenv("EPF_MIRROR")
    monkeypatch.setattr(Connection, "exchange", lambda _, __, path, *a, **k: asked.append(path) or Answer(200, b"{}"))
    for key in ("", "made-up-weather-key"):
        monkeypatch.setenv("EPF_OPEN_METEO_KEY", key)
        get_run(client_of("open_meteo_places", read_config(lake), lake.root), home(), "wind", MIDNIGHT)
    assert asked == [f"https://{paid}single-runs-api.open-meteo.com/v1/forecast" for paid in ("", "customer-")]


def test_the_mornings_of_ten_large_markets_stay_within_the_free_limits(lake, services):
    services.run_delay = 9 * HOUR
    for name in ("de_lu", "fr", "es", "it_pun", "pl", "nl", "se3", "fi", "dk1", "be"):
        where = market(name, sources=["open_meteo_places"])
        fetched = fetch_market(lake, read_config(lake), where, TOMORROW, deadline=now() + HOUR / 30)
        assert (fetched.errors, fetched.deliveries) == ([], 6)
    assert (services.refusals.total(), services.weight_spent < 900) == (0, True)


def windy_sea(monkeypatch, without=lambda times, lead: False, instead=None):
    def weather(variable, latitude, longitude, times, lead):
        values = REAL_WEATHER(variable, latitude, longitude, times, lead)
        return np.where(without(times, lead), instead, values * 1.5) if latitude == 55 else values

    monkeypatch.setattr(world, "weather", weather)


@pytest.mark.parametrize("instead", [None, -999.0])
def test_a_missing_place_is_bridged_without_a_step_however_the_days_arrive(
    lake, services, clock, monkeypatch, tmp_path, caplog, instead
):
    where, since = home(PLACES[:3], first_day=date(2024, 9, 20)), MIDNIGHT - 4 * DAY
    windy_sea(monkeypatch, lambda times, lead: times - pd.to_timedelta(lead, "D") >= since, instead)
    fetched_weather(lake, where, newest_only=True)
    bridged = fetched_weather(lake, where)
    assert ("lacks values for sea" in caplog.text, "no weather has" in caplog.text) == (True, instead is not None)
    point_at(at_once := Lake.open(tmp_path / "at_once"), services.address)
    pd.testing.assert_frame_equal(bridged, fetched_weather(at_once, where))

    windy_sea(monkeypatch)
    whole = fetched_weather(lake, where)
    others = fetched_weather(lake, home([PLACES[0]]))
    assert_same(issue(bridged, NEARBY, TOMORROW), issue(whole, NEARBY, TOMORROW))
    days = [TOMORROW - back * DAY for back in range(3)]
    step, step_of_the_others = (
        np.mean([issue(rows, WIND, day) - issue(whole, WIND, day) for day in days]) for rows in (bridged, others)
    )
    assert abs(step) < 1 < 4 < abs(step_of_the_others)


@pytest.mark.parametrize(("variable", "value"), [("shortwave_radiation", 13_400), ("temperature_2m", -495)])
def test_weather_that_cannot_be_is_not_stored(lake, services, monkeypatch, caplog, variable, value):
    def weather(name, latitude, longitude, times, lead):
        return np.where((name == variable) & (times.hour == 12), value, REAL_WEATHER(name, latitude, longitude, times))

    monkeypatch.setattr(world, "weather", weather)
    assert fetched_weather(lake)["value"].max() <= 100
    assert "values that no weather has" in caplog.text


def test_one_more_place_keeps_the_series_until_its_history_has_come(lake, services, tmp_path):
    before = fetched_weather(lake, home(PLACES[:3]), end=TOMORROW - DAY)
    more = home([*PLACES[:3], PLACES[0] | {"latitude": 53.5}])
    update_weather(lake, more)
    assert len(read_issues(lake, "de_lu", "weather")) == len(before)
    point_at(fresh := Lake.open(tmp_path / "fresh"), services.address)
    pd.testing.assert_frame_equal(fetched_weather(lake, more), fetched_weather(fresh, more))


def test_a_hole_in_the_archive_is_asked_for_again_after_three_days_and_after_a_month(lake, services, clock):
    where, hole = home([ABROAD], first_day=date(2024, 10, 5)), date(2024, 10, 10)
    services.absent, asked_on = {hole}, []
    for day in (0, 1, 2, 3, 4, 29, 31, 32, 70):
        clock.move_to(MORNING + day * DAY)
        services.requests = []
        assert fetch_market(lake, read_config(lake), where, end=hole + 3 * DAY).errors == []
        asked_on += [day] * bool(services.requests)
    assert asked_on == [0, 3, 31]


def test_a_wrong_key_is_one_error_that_names_its_variable(lake, services, epf, monkeypatch):
    monkeypatch.setenv("EPF_OPEN_METEO_KEY", "made-up-wrong-key")
    add_market(lake, "nl", first_day=TOMORROW - 3 * DAY)
    done = epf("fetch", "nl")
    assert (done.code, done.err.count("open_meteo_places"), "made-up" in done.err) == (1, 1, False)
    assert "error: open_meteo_places: the key in EPF_OPEN_METEO_KEY was refused" in done.err
    assert "nl price" in done.out
    monkeypatch.setenv("EPF_OPEN_METEO_KEY", services.key)
    assert "nl weather_wind_power" in epf("fetch", "nl").out
