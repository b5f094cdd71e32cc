"""Each client against a loopback server. Every service's base URL points there, so nothing leaves the machine."""

import json
import logging
import os
import sys
from datetime import UTC, date, datetime
from urllib.parse import urlsplit

import pandas as pd
import pytest
import time_machine

from epf_pipeline.chain.ingest.download import fetch_market
from epf_pipeline.chain.ingest.feed_download import request_ranges
from epf_pipeline.chain.ingest.importing import clean_market
from epf_pipeline.chain.ingest.market_sources import client_of
from epf_pipeline.errors import InputError
from epf_pipeline.lake.config_file import read_config, set_settings
from epf_pipeline.lake.observations import by_series, read_observations
from epf_pipeline.lake.raw import read_deliveries
from epf_pipeline.markets.clock import DAY, days_between, now
from epf_pipeline.sources.download import http
from epf_pipeline.sources.registry import SERVICES
from epf_pipeline_tests.sources.live import simulated_clock
from epf_pipeline_tests.sources.loopback import CREDENTIALS, LOG_INS, PAGE, SEQUENCE, Services, point_at, serving
from epf_pipeline_tests.sources.made_up import (
    SWITCH,
    assert_same,
    contents_of,
    entsoe_block,
    entsoe_document,
    market,
    prices,
    read,
    table_of,
)

TODAY = date(2025, 10, 26)
OLD = date(2025, 9, 29)

# source: market, series, time zone, what the server adds to its values for that series
CLIENTS = {
    "energy_charts": ("de_lu", "price", "Europe/Rome", 0),
    "energy_charts_forecasts": ("de_lu", "load_forecast", "Europe/Rome", 0),
    "energy_charts_load": ("se3", "national_load_forecast", "Europe/Rome", 0),
    "energinet": ("dk1", "price", "Europe/Rome", 0),
    "entsoe_exaa": ("de_lu", "early_price", "Europe/Rome", 1),
    "omie": ("es", "price", "Europe/Rome", 0),
    "entsoe": ("be", "price", "Europe/Rome", 0),
    "gme": ("it_pun", "price", "Europe/Rome", 0),
    "terna": ("it_nord", "load_forecast", "Europe/Rome", 1),
    "isone": ("isone", "price", "America/New_York", 0),
    "open_meteo": ("it_nord", "temperature_forecast", "Europe/Rome", 0),
    "open_meteo_archive": ("it_nord", "temperature", "Europe/Rome", 0),
    "benchmark": ("bench_np", "price", "UTC", 0),
}


@pytest.fixture
def pauses(monkeypatch):
    waited = []
    monkeypatch.setattr(http, "pause", waited.append)
    return waited


@pytest.fixture
def server(lake, monkeypatch, pauses):
    """It is just after midnight on the 25-hour day, and the services have data up to today."""
    for name, value in CREDENTIALS.items():
        monkeypatch.setenv(name, value)
    services = Services(date(2025, 9, 1), TODAY)
    with serving(services) as address, time_machine.travel(datetime(2025, 10, 25, 22, 5, tzinfo=UTC)):
        point_at(lake, address, seconds_between_requests=0)
        yield services


@pytest.fixture
def fetch(lake, server):
    def run(source, first=None, last=None, where=None):
        sources = (source,) if isinstance(source, str) else source
        place = market(where or CLIENTS[source][0], sources=sources)
        server.requests.clear()
        fetched = fetch_market(lake, read_config(lake), place, first, last)
        clean_market(lake, place)
        return fetched

    return run


def stored(lake, where, series="price", minutes=60):
    return by_series(read_observations(lake, where, minutes), observed_only=True)[series]


def a_day_of(source, server):
    """A past day that the source has, with the hourly values that should come of it."""
    _, _, timezone, extra = CLIENTS[source]
    day = date(2018, 6, 1) if source == "benchmark" else OLD
    server.first, server.last = day - DAY, day + DAY
    return day, (prices(day, None, 15 if source == "terna" else 60, timezone) + extra).resample("h").mean()


def assert_arrived(lake, source, expected):
    assert_same(stored(lake, *CLIENTS[source][:2]).reindex(expected.index), expected)


def test_every_service_is_tested():
    assert set(SERVICES) - set(CLIENTS) == {"open_meteo_places", "energinet_gas"}  # in test_weather.py


@pytest.mark.parametrize("source", CLIENTS)
def test_passing_faults_are_retried(lake, server, fetch, pauses, source):
    set_settings(lake, "sources", source, {"attempts": 5})
    day, expected = a_day_of(source, server)
    server.faults = [(429, "slow down", {"Retry-After": "42"}), (500, PAGE), "truncated", (200, PAGE)]
    fetched = fetch(source, day, day)
    assert (fetched.errors, pauses) == ([], [42, 3, 9, 27])
    assert_arrived(lake, source, expected)


@pytest.mark.parametrize("source", CLIENTS)
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ((429, "slow down"), "HTTP 429"),
        ((500, "oops"), "HTTP 500"),
        ("time-out", "no answer within 0.1 s"),
        ((200, PAGE), "a web page came instead of data"),
        ("cut short", "reply"),
    ],
)
def test_a_lasting_fault_is_returned_and_stores_nothing(lake, server, fetch, source, fault, message):
    if (source, fault) == ("benchmark", "cut short"):
        fault, message = "truncated", "connection"  # half a table is still a table
    set_settings(lake, "sources", source, {"attempts": 1, "timeout_seconds": 0.1 if fault == "time-out" else 60})
    day, _ = a_day_of(source, server)
    server.faults = [fault] * 20
    fetched = fetch(source, day, day)
    assert message in fetched.errors[0]
    assert read_deliveries(lake, CLIENTS[source][0]) == []


@pytest.mark.parametrize("source", sorted(set(CLIENTS) - {"benchmark"}))
def test_no_data_is_no_error_and_is_asked_for_again(lake, server, fetch, source):
    day, expected = a_day_of(source, server)
    server.absent = {day - DAY, day, day + DAY}
    fetched = fetch(source, day, day)
    assert (fetched.deliveries, fetched.errors) == (0, [])
    assert server.requests
    server.absent = set()
    fetch(source, day, day)
    assert_arrived(lake, source, expected)


@pytest.mark.parametrize("source", ["energy_charts", "energinet", "omie", "entsoe", "gme"])
def test_across_the_switch_to_quarter_hours(lake, server, fetch, source):
    assert fetch(source, OLD, SWITCH + DAY).errors == []
    where, quarters = CLIENTS[source][0], prices(SWITCH, SWITCH + DAY, 15)
    assert_same(stored(lake, where, minutes=15), quarters)
    assert_same(stored(lake, where), pd.concat([prices(OLD, SWITCH - DAY), quarters.resample("h").mean()]))


def asked_days(server):
    return [(request.query["start"], request.query["end"]) for request in server.requests]


def test_a_first_fetch_brings_years_and_later_ones_the_last_week_with_its_revisions(lake, server, fetch):
    fetch("energy_charts")
    assert asked_days(server) == [("2025-10-05", "2025-10-27"), ("2021-04-26", "2025-10-04")]
    for revision in (1, 0):
        server.revision = revision
        assert fetch("energy_charts").deliveries == 1
        assert asked_days(server) == [("2025-10-19", "2025-10-27")]
        assert_same(stored(lake, "de_lu", minutes=15).tail(100), prices(TODAY, minutes=15) + revision)
    assert read_deliveries(lake, "de_lu")[0].licence == "CC BY 4.0"


def test_replies_that_differ_only_in_their_time_of_making_are_stored_once(server, fetch):
    assert [fetch("entsoe", TODAY - 2 * DAY).deliveries for _ in range(2)] == [4, 0]


def test_a_day_that_the_service_lacks_stays_open_and_is_not_asked_for_daily(lake, server, fetch, caplog):
    server.absent = {OLD}
    assert fetch("energy_charts", OLD - DAY).errors == []
    assert "no complete data for 2025-09-29" in caplog.text
    rows = read_observations(lake, "de_lu").set_index("delivery_day").loc["2025-09-29"]
    assert (set(rows["quality"]), rows["value"].count()) == ({"missing"}, 0)
    fetch("energy_charts")
    assert asked_days(server) == [("2025-10-19", "2025-10-27")]


def test_a_reply_that_stops_early_is_continued(lake, server, fetch):
    server.most_points = 100
    fetch("energy_charts", date(2025, 9, 1), date(2025, 9, 10))
    assert_same(stored(lake, "de_lu"), prices(date(2025, 9, 1), date(2025, 9, 10)))


def test_the_range_is_halved_when_the_limit_has_fallen(lake, server, fetch):
    server.longest = 3
    assert fetch("entsoe", date(2025, 9, 1), date(2025, 9, 10)).errors == []
    assert_same(stored(lake, "be", "load_actual"), prices(date(2025, 9, 1), date(2025, 9, 10)))


def test_what_arrived_before_a_failure_is_kept_and_the_next_fetch_goes_on(lake, server, fetch):
    server.faults = [None] * 3 + [(503, PAGE)] * 50
    fetched = fetch("omie", date(2025, 9, 1), date(2025, 9, 10))
    assert (fetched.deliveries, len(fetched.errors), len(server.requests)) == (3, 2, 3 + 2 * http.ATTEMPTS)
    server.faults = []
    assert fetch("omie", date(2025, 9, 1), date(2025, 9, 10)).deliveries == len(server.requests) == 7
    assert_same(stored(lake, "es"), prices(date(2025, 9, 1), date(2025, 9, 10)))


def test_one_source_failing_does_not_stop_another(lake, server, fetch, monkeypatch):
    monkeypatch.delenv("EPF_ENTSOE_TOKEN")
    fetched = fetch(("entsoe", "nowhere", "omie"), OLD, OLD, where="es")
    assert ["EPF_ENTSOE_TOKEN is not set" in fetched.errors[0], "no source 'nowhere'" in fetched.errors[1]] == [
        True
    ] * 2
    assert_same(stored(lake, "es"), prices(OLD))


def test_omie_reissues_redirects_and_old_reports(lake, server, fetch):
    old = date(2022, 12, 31)
    server.first, server.versions = old, {old + DAY: 3}
    server.faults = [(302, "", {"Location": "/es/file-download?filename=marginalpdbc_20230101.1"})]
    fetch("omie", old, old + DAY)
    assert [row.layout for row in read_deliveries(lake, "es")] == ["OMIE daily report", "OMIE marginalpdbc"]
    assert_same(stored(lake, "es"), prices(old, old + DAY))


def test_iso_ne_may_want_a_session(lake, server, fetch):
    server.needs_session = True
    assert fetch("isone", OLD, OLD).errors == []
    assert_same(stored(lake, "isone"), prices(OLD, timezone="America/New_York"))


@pytest.mark.parametrize("source", ["gme", "terna"])
def test_an_expired_session_logs_in_again(server, fetch, source):
    server.faults = [(401, "")]
    assert fetch(source, OLD, OLD).deliveries == 1
    assert sum(request.path in LOG_INS for request in server.requests) == 2


@pytest.mark.parametrize("fault", [(429, "", {"Retry-After": "600"}), (500, "Hourly quota exceeded")])
def test_a_spent_quota_ends_the_fetch(server, fetch, fault):
    server.faults = [fault] * 50
    assert len(fetch("gme", date(2025, 1, 1), OLD).errors) == 1
    assert len(server.requests) <= 1 + http.ATTEMPTS


def test_retry_after_may_be_a_date(server, fetch, pauses):
    server.faults = [(503, "", {"Retry-After": "Sat, 25 Oct 2025 22:09:00 GMT"})]
    assert fetch("omie", OLD, OLD).errors == []
    assert 30 < pauses[0] <= 240


def test_requests_keep_the_services_pace_after_its_burst(lake, server, fetch, pauses):
    set_settings(lake, "sources", "energy_charts", {"seconds_between_requests": 10_000})
    server.most_points = 48
    fetch("energy_charts", date(2025, 9, 1), date(2025, 9, 5))
    assert (len(server.requests), [round(pause, -3) for pause in pauses]) == (4, [10_000, 20_000])


@pytest.mark.parametrize(
    ("source", "variable"),
    [("entsoe", "EPF_ENTSOE_TOKEN"), ("gme", "EPF_GME_PASSWORD"), ("terna", "EPF_TERNA_CLIENT_SECRET")],
)
def test_credentials_reach_no_message_log_or_file(lake, server, epf, caplog, monkeypatch, source, variable):
    caplog.set_level(logging.DEBUG)
    arguments = ("fetch", CLIENTS[source][0], "--source", source, "--start", OLD, "--end", OLD)
    server.faults = [(500, f"Failed for {CREDENTIALS[variable]}")] * http.ATTEMPTS
    runs = [epf(*arguments), epf(*arguments)]
    monkeypatch.setenv(variable, "made-up-and-wrong")
    runs.append(epf(*arguments, "--force"))
    assert [run.code for run in runs] == [1, 0, 1]
    assert "Check " in runs[2].err
    assert "made-up" not in caplog.text + "".join(run.out + run.err for run in runs)
    assert not [path for path in lake.root.rglob("*") if path.is_file() and b"made-up" in path.read_bytes()]


def test_fetch_remembers_the_sources_that_work(lake, server, epf, monkeypatch):
    done = epf("fetch", "es", "--start", TODAY, "--source", "omie")
    assert (done.code, done.err) == (0, "")
    assert "es price: 2025-10-26 to 2025-10-26, 25 hours" in done.out
    monkeypatch.delenv("EPF_ENTSOE_TOKEN")
    assert epf("fetch", "es", "--start", TODAY, "--source", "entsoe", "--source", "open-meteo").code == 1
    assert read_config(lake).markets["es"].sources == ("omie", "open_meteo")


def test_a_download_of_another_level_is_not_spliced(lake, server, epf, tmp_path):
    own = prices(date(2025, 9, 1), date(2025, 9, 5)) * 2
    (tmp_path / "load.csv").write_text(table_of(own, header="time,load_forecast"))
    epf("import", "it_nord", tmp_path / "load.csv")
    done = epf("fetch", "it_nord", "--source", "terna", "--start", "2025-09-01", "--end", "2025-09-08", "--force")
    assert (done.code, "differs in level" in done.err) == (1, True)
    assert_same(stored(lake, "it_nord", "load_forecast"), own)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["demo"], "simulated"),
        (["lt", "--source", "nordpool"], "terms forbid"),
        (["fr", "--source", "omie"], "omie has nothing for fr. Its sources are energinet_gas, energy_charts"),
        (["bench_de_2020"], "no source"),
        (["es", "--start", "2025-02-01", "--end", "2025-01-01"], "Swap"),
    ],
)
def test_a_mistaken_fetch_sends_nothing(lake, server, epf, arguments, message):
    done = epf("fetch", *arguments)
    assert (done.code, message in done.err, server.requests, read_config(lake).markets) == (1, True, [], {})


def test_ranges_cover_the_days_within_their_limit_and_never_cross_a_break():
    days = [*days_between(date(2025, 9, 20), date(2025, 10, 2)), date(2025, 1, 1)]
    ranges = [f"{first:%m%d}-{last:%m%d}" for first, last in request_ranges(days, 7, [SWITCH])]
    assert ranges == ["1001-1002", "0924-0930", "0920-0923", "0101-0101"]


def test_a_service_without_an_address_is_asked_at_the_mirror_which_tests_keep_on_loopback(lake):
    config = read_config(lake)
    assert {urlsplit(client_of(name, config, lake.root).base_url).hostname for name in SERVICES} == {"127.0.0.1"}


@pytest.mark.parametrize("source", ["open_meteo", "energy_charts", "entsoe", "omie"])
def test_an_error_under_status_200_is_not_taken_for_a_gap(lake, server, fetch, source):
    fetch(source, TODAY - DAY)
    server.faults = [(200, "Unexpected error while streaming data: modelRunUnavailable")] * 99
    assert "modelRunUnavailable" in fetch(source, OLD, OLD).errors[0]
    server.faults = []
    fetch(source)
    assert_arrived(lake, source, prices(OLD))


def test_open_meteo_may_fail_after_part_of_its_reply(lake, server, fetch):
    server.faults = [(200, '{"latitude":45,"hourly":{"time":[Unexpected error while streaming data: timeoutReached')]
    assert fetch("open_meteo", OLD, OLD).errors == []
    assert_arrived(lake, "open_meteo", prices(OLD))


def test_the_gaps_that_the_first_release_noted_are_asked_for_once_more(lake, server, fetch):
    fetch("open_meteo", TODAY - DAY)
    memory = {"since": str(OLD), "gaps": [str(day) for day in days_between(OLD, TODAY - 2 * DAY)]}
    (lake.folder("raw", "it_nord") / "asked" / "open_meteo_weather_forecasts.json").write_text(json.dumps(memory))
    fetch("open_meteo")
    assert_arrived(lake, "open_meteo", prices(OLD))


def test_only_energy_charts_own_404_means_no_data(server, fetch):
    server.faults = [(404, '{"detail":"Not Found"}')]
    assert "no such address" in fetch("energy_charts", OLD, OLD).errors[0]


@pytest.mark.parametrize("fault", [(504, PAGE), "time-out"])
def test_years_that_overtax_energy_charts_are_halved_after_the_newest_days(lake, server, fetch, fault):
    with simulated_clock(now()):
        server.faults = [None, fault, fault]
        assert fetch("energy_charts").errors == []
    lengths = [(date.fromisoformat(end) - date.fromisoformat(start)).days + 1 for start, end in asked_days(server)]
    assert lengths == [23, 1623, 811, 405, 405, 405, 405, 3]
    assert stored(lake, "de_lu").index[0] == prices(server.first).index[0]


def test_one_unreadable_day_costs_no_other(lake, server, fetch, monkeypatch):
    answer, bad = server.energy_charts, date(2025, 9, 7)

    def spoilt(request):
        status, reply = answer(request)
        return status, reply.replace("EUR", "PLN") if request.query["start"] <= str(bad) <= request.query[
            "end"
        ] else reply

    monkeypatch.setattr(server, "energy_charts", spoilt)
    (error,) = fetch("energy_charts", date(2025, 9, 1), date(2025, 9, 20)).errors
    assert error.startswith("energy_charts prices, 2025-09-07: the reply was refused")
    assert_same(stored(lake, "de_lu"), prices(date(2025, 9, 1), date(2025, 9, 20)).drop(prices(bad).index))


def test_a_first_fetch_that_gets_nothing_fails_and_adds_no_market(lake, server, epf):
    server.first = server.last = date(2000, 1, 1)
    done = epf("fetch", "de_lu")
    assert (done.code, "no price arrived" in done.err, read_config(lake).markets) == (1, True, {})


def test_a_new_market_gets_its_price_source_beside_the_one_asked_for(lake, server, epf):
    assert epf("fetch", "de_lu", "--source", "open_meteo", "--start", OLD).code == 0
    assert read_config(lake).markets["de_lu"].sources == ("energy_charts", "open_meteo")


def test_a_market_with_imported_prices_gets_only_the_source_asked_for(lake, server, epf, tmp_path):
    (tmp_path / "pun.csv").write_text(table_of(prices(OLD)))
    epf("import", "it_pun", tmp_path / "pun.csv")
    assert epf("fetch", "it_pun", "--source", "open_meteo", "--start", OLD).code == 0
    assert read_config(lake).markets["it_pun"].sources == ("open_meteo",)


def test_a_proxy_that_cannot_be_used_is_named_and_one_that_does_not_apply_is_ignored(server, fetch, monkeypatch):
    monkeypatch.setitem(sys.modules, "socksio", None)
    monkeypatch.delenv("http_proxy", raising=False)
    monkeypatch.delenv("HTTP_PROXY", raising=False)
    monkeypatch.setenv("all_proxy", f"socks5://me:made-up@{urlsplit(os.environ['EPF_MIRROR']).netloc}")
    assert fetch("energy_charts", OLD, OLD).errors == []
    monkeypatch.setenv("no_proxy", "nothing.invalid")
    (error,) = fetch("energy_charts", TODAY).errors
    assert ("ALL_PROXY" in error, "pip install socksio" in error, "made-up" in error) == (True, True, False)


def test_a_paid_key_goes_to_the_customers_address_and_nowhere_else(lake, server, epf, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("EPF_OPEN_METEO_KEY", "made-up-weather-key")
    done = epf("fetch", "de_lu", "--source", "open_meteo", "--start", TODAY)
    assert server.requests[-1].query["apikey"] == "made-up-weather-key"
    assert ("made-up" in caplog.text + done.err, "non-commercial" in done.err) == (False, False)
    assert SERVICES["open_meteo"].paid[1] == "https://customer-previous-runs-api.open-meteo.com"


def test_exaa_is_read_only_on_request_and_never_as_the_price():
    series, germany = prices(OLD), "10Y1001A1001A82H"
    blocks = (entsoe_block(series + n, germany, extra=f"<{SEQUENCE}>{n}</{SEQUENCE}>") for n in (1, 2))
    document = entsoe_document(*blocks)
    assert list(read(document, "de_lu")) == ["price"]
    both = read(document, "de_lu", series={"price": "price", "early_price": "early_price"})
    assert_same(both["price"], series + 1)
    assert_same(both["early_price"], series + 2)
    with pytest.raises(InputError, match="Only Germany and Austria"):
        read(entsoe_document(entsoe_block(series)), "be", series={"early_price": "early_price"})


def test_an_energinet_file_with_several_areas_gives_the_markets_own():
    series = prices(OLD)
    records = [
        {"HourUTC": f"{at:%Y-%m-%dT%H:%M:%S}", "PriceArea": area, "SpotPriceDKK": 7 * value, "SpotPriceEUR": value + n}
        for at, value in series[::-1].items()
        for n, area in enumerate(["DK1", "DK2"])
    ]
    assert_same(read(json.dumps({"records": records}), "dk2")["price"], series + 1)


def test_entsoe_drops_a_point_that_it_gives_twice_and_keeps_the_rest():
    series = prices(OLD)
    other = series.mask(series.index == series.index[5], 1.0)
    assert_same(
        read(entsoe_document(entsoe_block(series), entsoe_block(other)), "be")["price"], series.drop(series.index[5])
    )
    with pytest.raises(InputError, match="two values"):
        read(entsoe_document(entsoe_block(series), entsoe_block(series + 1)), "be")


def test_entsoe_does_not_repeat_the_last_value_of_a_reply_cut_at_1000_points():
    series = prices(date(2025, 1, 10), date(2025, 1, 21), 15)
    document = entsoe_document(entsoe_block(series, minutes=15, points=dict(enumerate(series[:1000], 1))))
    assert_same(read(document, "be")["price"], series[:1000])
    assert "1,000 points" in contents_of(document, "be").notes[0]
