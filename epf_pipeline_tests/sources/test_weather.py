"""The default fetch against services with their real limits, and the weather from its places to a forecast."""

import math
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epf_pipeline
from epf_pipeline.chain import weather as weather_step
from epf_pipeline.chain.features import update_features
from epf_pipeline.chain.ingest.download import fetch_market
from epf_pipeline.chain.ingest.market_sources import client_of, command_to_add, series_of
from epf_pipeline.chain.weather import late_weather, update_weather
from epf_pipeline.lake import raw
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import by_series, read_issues, read_observations
from epf_pipeline.lake.weather_record import read_weather_deliveries, weather_record_file
from epf_pipeline.markets.clock import DAY, MarketClock, now
from epf_pipeline.markets.places import Place
from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.markets.series import KNOWN_SERIES
from epf_pipeline.sources.operators.open_meteo_places import issue_time
from epf_pipeline.sources.weather.place_table import daylight_profile
from epf_pipeline.sources.weather.reduction import wind_power
from epf_pipeline_tests.lakes import query
from epf_pipeline_tests.sources import world
from epf_pipeline_tests.sources.live import LiveServices, Trouble
from epf_pipeline_tests.sources.loopback import point_at, serving
from epf_pipeline_tests.sources.made_up import assert_same, market

MORNING = datetime(2024, 10, 24, 8, 30, tzinfo=UTC)
TOMORROW = date(2024, 10, 25)
HOUR = timedelta(hours=1)
WIND = "weather_wind_power"
PLACES = [
    {"name": "coast", "latitude": 54.0, "longitude": 8.0, "role": "onshore_wind", "weight": 3},
    {"name": "sea", "latitude": 55.0, "longitude": 6.0, "role": "offshore_wind"},
    {"name": "abroad", "latitude": 52.0, "longitude": 4.0, "role": "onshore_wind", "neighbour": True},
    {"name": "south", "latitude": 48.0, "longitude": 11.0, "role": "sun"},
    {"name": "south", "latitude": 48.0, "longitude": 11.0, "role": "people"},
]


@pytest.fixture
def services(lake, clock):
    with serving(services := LiveServices()) as services.address:
        point_at(lake, services.address)
        yield services


def home(places=PLACES, **settings):
    return market(
        "de_lu", **{"places": places, "sources": ["open_meteo_places"], "first_day": date(2024, 10, 15)} | settings
    )


def fetched_weather(lake, where=None, **options):
    where = where or home()
    assert fetch_market(lake, read_config(lake), where, **options).errors == []
    update_weather(lake, where)
    rows = read_issues(lake, where.name, "weather")
    return rows.assign(issued_at=rows["issued_at"].dt.floor("min"))  # each request takes a second


def issue(rows, series, day):
    issued_at = datetime.combine(day - DAY, datetime.min.time(), UTC) + 6 * HOUR
    return rows[(rows["series"] == series) & (rows["issued_at"] == issued_at)].set_index("period_start")["value"]


def test_an_issue_is_each_later_day_at_its_own_lead_reduced_place_by_place(lake, services):
    """The six days from tomorrow include the one of 25 hours."""
    rows = fetched_weather(lake)
    hours = home().clock.periods(TOMORROW, TOMORROW + 5 * DAY)
    leads = np.array([2 + (day - TOMORROW).days for day in hours.tz_convert("CET").date])

    def at(variable, place, shift):
        return world.weather(variable, place["latitude"], place["longitude"], hours + shift * HOUR, leads)

    def mean(variable, place):
        return (at(variable, place, 0) + at(variable, place, 1)) / 2

    coast, sea, abroad = ([100 - 100 * math.exp(-((v / 9) ** 3)) for v in mean("wind_speed", p)] for p in PLACES[:3])
    expected = {
        WIND: 0.75 * np.array(coast) + 0.25 * np.array(sea),
        "weather_wind_power_nearby": abroad,
        "weather_solar_power": at("radiation", PLACES[3], 1) / 10,
        "weather_heating": np.maximum(15 - mean("temperature_2m", PLACES[4]), 0),
    }
    for series, values in expected.items():
        assert list(issue(rows, series, TOMORROW).index) == list(hours)
        np.testing.assert_allclose(issue(rows, series, TOMORROW), values, atol=0.0051)
    assert {KNOWN_SERIES[series].lag for series in rows["series"].unique()} == {0}
    assert read_observations(lake, "de_lu").empty
    assert {request.query["models"] for request in services.requests} == {"ecmwf_ifs025"}


def test_fetches_at_any_hour_store_what_one_later_fetch_does_and_nothing_before_its_issue(
    lake, services, clock, tmp_path
):
    for hours in (-7, 0, 9, 19, 24):
        clock.move_to(MORNING + hours * HOUR)
        rows = fetched_weather(lake)
        assert now() - DAY < rows["issued_at"].max() <= now()
    clock.move_to(MORNING + 30 * DAY)
    point_at(later := Lake.open(tmp_path / "later"), services.address)
    archived = rows[rows["issued_at"].dt.hour == 6].reset_index(drop=True)
    pd.testing.assert_frame_equal(archived, fetched_weather(later, end=TOMORROW + DAY))


@given(
    st.sampled_from([name for name in PRESETS if "places" in PRESETS[name]]),
    st.dates(date(2024, 1, 1), date(2028, 1, 1)),
)
def test_each_presets_issue_comes_after_its_runs_and_before_the_morning_run(name, day):
    where = market(name)
    newest_run = pd.Timestamp(where.clock.instant(day + DAY) - 2 * DAY).floor("6h")
    assert newest_run + 9 * HOUR <= issue_time(where.clock, day) < where.clock.instant(day - DAY, where.run_time)
    assert issue_time(where.clock, day + DAY) > where.gate(day)


def test_every_european_preset_has_at_most_forty_places_that_give_every_series():
    european = [market(name) for name, preset in PRESETS.items() if "entsoe" in preset.get("zones", {})]
    assert len(european) == 46
    for where in european:
        assert len(where.places) <= 40
        assert {"weather_solar_power", "weather_heating", "weather_wind_power_nearby"} <= series_of(
            "open_meteo_places", where
        )
        assert all(series_of(source, where) for source in where.default_sources)
        own = [place for place in where.places if not place.neighbour]
        assert all(math.dist((p.latitude, p.longitude), (where.latitude, where.longitude)) < 12 for p in own)


def test_a_daily_run_asks_for_one_issue_and_one_run_and_reduces_only_those(lake, services, clock, monkeypatch):
    fetched_weather(lake)
    assert (update_weather(lake, home()), late_weather(lake, home(), TOMORROW)) == (False, [])
    clock.move_to(MORNING + DAY)
    assert WIND in late_weather(lake, home(), TOMORROW + DAY)
    services.requests, services.weight_spent, read = [], 0, []
    original = weather_step.local_weather
    monkeypatch.setattr(weather_step, "local_weather", lambda *given: read.append(given) or original(*given))
    for _ in range(2):
        fetched_weather(lake, newest_only=True)
    assert (len(services.requests), services.weight_spent, len(read)) == (6, 2 * len(PLACES), 6)


def test_other_places_are_fetched_anew_and_never_mixed_with_the_old(lake, services, tmp_path):
    before = fetched_weather(lake)
    moved = home([PLACES[0] | {"latitude": 50.0}, *PLACES[1:]])
    assert update_weather(lake, moved)
    assert WIND not in set(read_issues(lake, "de_lu", "weather")["series"])
    services.requests = []
    after = fetched_weather(lake, moved)
    assert [request.query["latitude"] for request in services.requests] == ["50.000,55.000,52.000"] * 2
    point_at(fresh := Lake.open(tmp_path / "fresh"), services.address)
    pd.testing.assert_frame_equal(after, fetched_weather(fresh, moved))
    services.requests = []
    pd.testing.assert_frame_equal(before, fetched_weather(lake))
    assert not issue(before, WIND, TOMORROW).equals(issue(fetched_weather(lake, home(PLACES[1:])), WIND, TOMORROW))
    assert services.requests == []


def test_a_lost_reply_is_fetched_again(lake, services, caplog):
    before = fetched_weather(lake)
    raw.raw_file(lake, "de_lu", read_weather_deliveries(lake, "de_lu")[0]).write_text("damaged")
    (lake.folder("weather", "de_lu") / "issues.parquet").write_text("damaged")
    weather_record_file(lake, "de_lu").write_text("damaged")
    assert update_weather(lake, home())
    assert "lost or damaged" in caplog.text
    pd.testing.assert_frame_equal(before, fetched_weather(lake))


def test_history_leaves_quota_for_the_mornings_and_goes_on_in_the_next_hour(lake, services, clock):
    client = client_of("open_meteo_places", read_config(lake), lake.root / "locks" / "pacing")
    with client:
        client.request("/another-markets-history", weight=3999, expected=(404,))
    (error,) = fetch_market(lake, read_config(lake), home(), date(2024, 9, 1)).errors
    assert "free quota is used up" in error
    assert late_weather(lake, home(), TOMORROW) == []
    clock.shift(HOUR)
    assert fetched_weather(lake, start=date(2024, 9, 1))["delivery_day"].min() == pd.Timestamp("2024-09-01")


def test_the_readmes_commands_end_with_a_forecast_that_read_the_weather(lake, services, epf):
    """The full history and the ensemble take minutes; here a month is forecast from five, by one member."""
    add_market(lake, "de_lu", first_day=date(2024, 5, 20), methods=["kernel_ridge_day"], days_ahead=1)
    done = epf("fetch", "de_lu")
    assert (done.code, done.err.count("non-commercial"), services.refusals.total()) == (0, 1, 0)
    assert "non-commercial" not in epf("fetch", "de_lu").err
    assert epf("run", "de_lu", "--start", "2024-10-01").code == 0
    ((status, inputs),) = query(lake, "SELECT status, inputs FROM retrains WHERE delivery_day = ?", TOMORROW)
    assert status == "ok"
    assert all(name in str(inputs) for name in (WIND, "weather_solar_power", "load_forecast", "gas_price"))
    ((with_weather,),) = query(lake, "SELECT avg(mae) FROM daily_metrics")
    prices = by_series(read_observations(lake, "de_lu"))["price"]
    alone = epf_pipeline.backtest(prices, "2024-10-01", method="kernel_ridge_day", market="de_lu")
    assert with_weather < 0.8 * (alone["forecast"] - alone["actual"]).abs().mean()


@pytest.mark.parametrize("kind", ["hang", "error under 200"])
def test_inputs_that_fail_in_a_first_fetch_cost_no_prices_and_stay_listed(lake, services, epf, kind):
    services.troubles = [Trouble("open_meteo", kind), Trouble("energinet", kind)]
    done = epf("fetch", "nl", "--start", "2024-10-20")
    assert (done.code, "nl price: 2024-10-20 to 2024-10-24" in done.out) == (0, True)
    assert ("warning: open_meteo_places" in done.err, "error:" in done.err.replace("error while", "")) == (True, False)
    assert read_config(lake).markets["nl"].sources == market("nl").default_sources
    assert epf("fetch", "nl", "--source", "open_meteo_places").code == 1


def test_a_default_input_is_not_joined_to_a_series_that_the_user_brought(lake, services, epf, tmp_path):
    (tmp_path / "gas.csv").write_text("time,gas_price\n2024-10-01T00:00Z,95\n2024-10-01T01:00Z,95\n")
    epf("import", "nl", tmp_path / "gas.csv")
    add_market(lake, "nl", places=[])
    assert epf("fetch", "nl", "--start", "2024-10-20").code == 0
    assert read_config(lake).markets["nl"].sources == ("energy_charts", "energy_charts_load")


def test_denmark_reaches_back_to_2010_with_its_default_sources(lake, services, epf):
    assert epf("fetch", "dk1", "--start", "2010-01-01", "--end", "2010-03-31").code == 0
    hours = MarketClock("CET").periods(date(2010, 1, 1), date(2010, 3, 31))
    assert_same(by_series(read_observations(lake, "dk1"))["price"], world.price(market("dk1"), hours))


def test_markets_share_one_request_for_the_gas_price(lake, services):
    for name in ("fr", "es"):
        where = market(name, sources=["energinet_gas"])
        assert fetch_market(lake, read_config(lake), where, deadline=now() + HOUR / 360, newest_only=True).errors == []
    fetch_market(lake, read_config(lake), where, newest_only=True)
    gas = by_series(read_observations(lake, "es"))["gas_price"]
    assert gas["2024-10-22 22:00Z":].tolist() == world.gas_price([date(2024, 10, 23)]).tolist() * 24
    assert len(services.requests) == 2


@pytest.mark.parametrize(
    ("name", "sources", "added"),
    [
        ("de_lu", ["energy_charts"], ["open_meteo_places", "energy_charts_load", "energinet_gas"]),
        ("dk1", ["entsoe", "open_meteo"], ["open_meteo_places", "energinet_gas"]),
        ("es", ["open_meteo_places", "energy_charts_forecasts", "energinet_gas"], ["omie"]),
        ("fr", PRESETS["fr"]["default_sources"], []),
    ],
)
def test_a_market_is_offered_the_defaults_that_give_something_new(name, sources, added):
    expected = " --source ".join([f"epf fetch {name}", *added]) if added else ""
    assert command_to_add(market(name, sources=sources)) == expected


def own_table(path, **changes):
    hours = pd.date_range("2024-06-01", periods=48, freq="h", tz="UTC")
    rows = pd.concat(
        pd.DataFrame({"time": hours, "issued": hours.floor("D") - 20 * HOUR, "place": name, "wind_speed_10m": speed})
        for name, speed in (("coast", 9 / 10 ** (1 / 7)), ("sea", 0.0), ("abroad", 1.0), ("south", np.nan))
    )
    rows.assign(**{"daily_radiation": 200.0} | changes).to_csv(path, index=False)
    return path


def test_a_users_table_goes_through_the_same_reduction(lake, epf, tmp_path):
    where = add_market(lake, "de_lu", places=PLACES)
    runs = [epf("fetch", "de_lu", "--weather-file", own_table(tmp_path / "own.csv")) for _ in range(2)]
    assert [(run.code, "already" in run.out) for run in runs] == [(0, False), (0, True)]
    (tmp_path / "p.csv").write_text(
        "time,price\n" + "".join(f"2024-05-31T{hour:02}:00+02:00,{hour}\n" for hour in range(24))
    )
    epf("import", "de_lu", tmp_path / "p.csv")
    table = update_features(lake, where)
    row = table.row(date(2024, 6, 2))
    np.testing.assert_allclose(table.inputs[WIND].values[row], 75 * (1 - 1 / math.e), atol=0.0051)
    sun = table.inputs["weather_solar_power"].values[row]
    assert (round(sun.mean()), sun.argmax(), sun[:4].sum()) == (20, 13, 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": "2024-06-01 00:00"}, "line 2, column 'time': '2024-06-01 00:00' is no time with an offset"),
        ({"time": "2024-06-01T00:00Z"}, "line 3, column 'place': 'coast' is there twice"),
        ({"temperature": 285.0}, "line 2, column 'temperature': '285.0' is not from -70 to 60 °C"),
        ({"wind_speed_10m": "calm"}, "line 2, column 'wind_speed_10m'"),
        ({"daily_radiation": np.nan}, "has no daily_radiation for 'south'"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(lake, epf, tmp_path, changes, message):
    add_market(lake, "de_lu", places=PLACES)
    done = epf("fetch", "de_lu", "--weather-file", own_table(tmp_path / "own.csv", **changes))
    assert (done.code, f"own.csv: {message}" in done.err, read_weather_deliveries(lake, "de_lu")) == (1, True, [])


def test_a_users_table_and_the_downloads_never_make_one_series(lake, services, epf, tmp_path):
    add_market(lake, "de_lu", places=PLACES)
    epf("fetch", "de_lu", "--weather-file", own_table(tmp_path / "own.csv"))
    epf("fetch", "de_lu", "--start", TOMORROW - DAY)
    assert "open_meteo_places" not in read_config(lake).markets["de_lu"].sources
    assert fetched_weather(lake)["delivery_day"].min() == pd.Timestamp("2024-10-15")
    add_market(lake, "de_lu", sources=["open_meteo_places"])
    assert "not joined" in epf("fetch", "de_lu", "--weather-file", tmp_path / "own.csv").err


def test_the_curves_at_their_ends():
    assert wind_power(np.array([0, 20, 28, 40.0])).round().tolist() == [0, 100, 50, 0]
    polar_night = pd.date_range("2024-12-21", periods=24, freq="h")
    assert not daylight_profile(polar_night, Place(latitude=70, longitude=19, role="sun")).any()
