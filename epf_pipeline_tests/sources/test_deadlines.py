"""Fetches against time: deadlines, services that hang or throttle, and limits that several markets share."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

import pytest

from epf_pipeline.chain.ingest.download import fetch_market
from epf_pipeline.chain.ingest.importing import clean_market
from epf_pipeline.lake.config_file import read_config, set_settings
from epf_pipeline.lake.observations import read_observations
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.sources.download import http
from epf_pipeline_tests.sources.live import FAULTS, LiveServices, Trouble
from epf_pipeline_tests.sources.loopback import point_at, serving
from epf_pipeline_tests.sources.made_up import market

MORNING = datetime(2025, 6, 11, 8, 30, tzinfo=UTC)
TODAY = MORNING.date()
MINUTE = timedelta(minutes=1)
EIGHT = ("de_lu", "fr", "nl", "be", "at", "ch", "pl", "cz")


@pytest.fixture
def services(lake, clock):
    with serving(services := LiveServices(date(2025, 4, 1))) as address:
        point_at(lake, address)
        yield services


def fetch(lake, name="de_lu", sources=("open_meteo", "energy_charts"), **options):
    return fetch_market(lake, read_config(lake), market(name, sources=sources, first_day=date(2025, 4, 1)), **options)


def last_days(lake, name="de_lu"):
    clean_market(lake, market(name))
    return {
        series: day.date() for series, day in read_observations(lake, name).groupby("series").delivery_day.max().items()
    }


def test_newest_only_asks_for_three_weeks_and_prices_first(lake, services):
    assert fetch(lake, newest_only=True).errors == []
    prices, weather = services.requests
    assert (prices.query["start"], prices.query["end"], weather.path) == ("2025-05-21", "2025-06-12", "/v1/forecast")
    fetch(lake)
    assert services.requests[4].query == {"bzn": "DE-LU", "start": "2025-04-01", "end": "2025-05-20"}


@pytest.mark.parametrize("kind", FAULTS)
@pytest.mark.parametrize(("troubled", "arrives"), [("energy_charts", "temperature_forecast"), ("open_meteo", "price")])
def test_a_troubled_service_outlasts_no_deadline_and_costs_no_other_its_time(lake, services, kind, troubled, arrives):
    services.troubles = [Trouble(troubled, kind)]
    fetched = fetch(lake, deadline=MORNING + 2 * MINUTE)
    assert now() <= MORNING + 2 * MINUTE
    assert fetched.failed_sources == [troubled]
    assert last_days(lake)[arrives] >= TODAY


def test_a_source_gets_the_time_that_others_left_and_still_owes_its_pause(lake, services):
    set_settings(lake, "sources", "energy_charts", {"seconds_between_requests": 0})
    services.troubles = [Trouble("energy_charts", "unavailable", end=MORNING + MINUTE)]
    assert fetch(lake, deadline=MORNING + 4 * MINUTE, newest_only=True).errors == []
    assert [request.path for request in services.requests] == ["/price", "/v1/forecast", "/price"]
    assert now() == MORNING + 3 * MINUTE


def test_what_arrived_in_time_is_kept_and_the_history_follows_later(lake, services):
    fetch(lake, "fr", ["energy_charts"], newest_only=True)
    fetched = fetch(lake, sources=["energy_charts"], deadline=MORNING + MINUTE / 6)
    assert (fetched.deliveries, fetched.failed_sources, now()) == (1, [], MORNING)
    assert "the time for the history ran out (its rate limit" in fetched.errors[0]
    assert fetch(lake, sources=["energy_charts"]).errors == []
    assert read_observations(lake, "de_lu")["delivery_day"].min().date() == date(2025, 4, 1)


def test_nothing_is_sent_after_the_deadline(lake, services):
    fetched = fetch(lake, deadline=MORNING)
    assert (len(fetched.errors), services.requests) == (2, [])


@pytest.mark.parametrize(("lock", "deliveries"), [("fetch", 2), ("newest", 0), ("raw", 0)])
def test_no_lock_is_awaited_past_the_deadline_and_a_long_fetch_does_not_block_the_newest_days(
    lake, services, lock, deliveries
):
    with lake.lock(lock, "de_lu"):
        fetched = fetch(lake, deadline=MORNING + MINUTE)
    assert (fetched.deliveries, now() <= MORNING + MINUTE) == (deliveries, True)
    assert "another" in fetched.errors[0]


@pytest.mark.parametrize(
    "opening", [b"", b"HTTP/1.1 200 OK\r\nX-Slow: ", b"HTTP/1.1 200 OK\r\nContent-Length: 9999999\r\n\r\n"]
)
def test_a_reply_that_never_ends_is_left_at_the_deadline(lake, opening):
    """On the real clock. The server stops only once the fetch has returned."""
    returned = threading.Event()

    def trickle(server):
        with suppress(OSError), server.accept()[0] as connection:
            connection.sendall(opening)
            while not returned.wait(0.02):
                connection.sendall(b"1" if opening else b"")

    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as threads:
        server.settimeout(5)
        point_at(lake, f"http://127.0.0.1:{server.getsockname()[1]}")
        threads.submit(trickle, server)
        fetching = threads.submit(fetch, lake, sources=["energy_charts"], deadline=now() + timedelta(seconds=0.5))
        try:
            assert "ran out" in fetching.result(45).errors[0]
        finally:
            returned.set()


def test_eight_markets_share_one_limit(lake, services):
    """Each fetch has a client of its own, as a process has, and knows of the others through the lake alone."""
    assert [fetch(lake, name, ["energy_charts"]).errors for name in EIGHT] == [[]] * 8
    assert (len(services.requests), services.refusals.total()) == (16, 0)


def test_markets_that_start_together_each_book_a_turn_of_their_own(lake, services, monkeypatch):
    pauses = []
    monkeypatch.setattr(http, "pause", pauses.append)
    set_settings(lake, "sources", "energy_charts", {"attempts": 1})
    services.faults = [(404, "no content available")] * 8
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda name: fetch(lake, name, ["energy_charts"], newest_only=True), EIGHT))
    assert sorted(pauses) == [31 * n for n in range(1, 7)]


def test_the_newest_days_go_before_another_markets_history(lake, services, clock, monkeypatch):
    fetch(lake, "nl", ["energy_charts"], newest_only=True)

    def let_france_start(seconds):
        resumption = now() + timedelta(seconds=seconds)
        monkeypatch.setattr(http, "pause", clock.shift)
        assert fetch(lake, "fr", ["energy_charts"], deadline=MORNING + MINUTE, newest_only=True).errors == []
        clock.move_to(max(resumption, now()))

    monkeypatch.setattr(http, "pause", let_france_start)
    assert fetch(lake, sources=["energy_charts"]).errors == []
    assert [request.query["bzn"] for request in services.requests] == ["NL", "DE-LU", "FR", "DE-LU"]
    assert services.refusals.total() == 0


def test_a_pause_that_one_market_was_told_holds_for_all(lake, services):
    services.troubles = [Trouble("energy_charts", "unavailable", end=MORNING + MINUTE)]
    for name in ("de_lu", "fr"):
        assert fetch(lake, name, ["energy_charts"], deadline=MORNING + MINUTE).errors
    assert len(services.requests) == 1


def test_a_damaged_ledger_or_a_clock_set_back_delays_nothing(lake, services, clock):
    fetch(lake, sources=["energy_charts"])
    clock.move_to(MORNING - DAY)
    assert fetch(lake, sources=["energy_charts"], deadline=now() + MINUTE / 60).errors == []
    (ledger,) = (lake.root / "locks" / "pacing").rglob("*.json")
    ledger.write_text("{")
    assert fetch(lake, sources=["energy_charts"], deadline=now() + MINUTE / 60).errors == []


def test_open_meteos_minute_is_waited_out_and_its_day_is_not(lake, services, clock):
    clock.shift(20)
    services.faults = [(429, '{"error":true,"reason":"Minutely API request limit exceeded."}')]
    assert fetch(lake, sources=["open_meteo"], newest_only=True).errors == []
    assert now() == MORNING + timedelta(seconds=61)
    services.faults = [(429, '{"error":true,"reason":"Daily API request limit exceeded."}')]
    assert "pause of 929 minutes" in fetch(lake, sources=["open_meteo"]).errors[0]
    asked, moment = len(services.requests), now()
    assert "long pause" in fetch(lake, "fr", ["open_meteo"]).errors[0]
    assert (len(services.requests), now()) == (asked, moment)


def test_provisional_weather_is_never_stored(lake, services, clock, caplog):
    for moment, newest in ((MORNING.replace(hour=1), TODAY), (MORNING, TODAY + DAY), (MORNING + DAY, TODAY + 2 * DAY)):
        clock.move_to(moment)
        assert fetch(lake, sources=["open_meteo"], newest_only=True).errors == []
        assert last_days(lake)["temperature_forecast"] == newest
    assert "conflicts" not in caplog.text
