"""What the services' terms and specifications ask of a client, against loopback services that follow them."""

import gzip
from datetime import UTC, date, datetime, timedelta

import pytest

from epf_pipeline.chain.ingest.download import fetch_market
from epf_pipeline.chain.ingest.importing import clean_market
from epf_pipeline.chain.ingest.market_sources import command_to_add
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.observations import by_series, read_observations
from epf_pipeline.lake.raw import load_raw, read_deliveries
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.queries.credits import market_credits
from epf_pipeline.sources.registry import SERVICES
from epf_pipeline.sources.terms import TERMS, price_terms
from epf_pipeline_tests.sources import made_up, world
from epf_pipeline_tests.sources.live import CET, LiveServices
from epf_pipeline_tests.sources.loopback import point_at, serving
from epf_pipeline_tests.sources.made_up import assert_same, market, prices

MORNING = datetime(2026, 11, 10, 9, 30, tzinfo=UTC)
TODAY = MORNING.date()
MINUTE = timedelta(minutes=1)


@pytest.fixture
def services(lake, clock):
    with serving(services := LiveServices()) as address:
        point_at(lake, address)
        yield services


def fetch(lake, name, source, *span, **options):
    where = market(name, sources=[source])
    errors = fetch_market(lake, read_config(lake), where, *span, **options).errors
    clean_market(lake, where)
    return errors


def held(lake, name, series="price", minutes=60):
    return by_series(read_observations(lake, name, minutes), observed_only=True)[series]


def test_energinets_areas_share_one_request_even_when_one_is_days_behind(lake, services, clock):
    for name, days_ago in (("dk2", 4), ("dk1", 1)):
        clock.move_to(MORNING - days_ago * DAY)
        fetch(lake, name, "energinet", TODAY - 12 * DAY)
    clock.move_to(MORNING)
    services.requests.clear()
    quarters = CET.periods(TODAY, TODAY, 15)
    for name in ("dk1", "dk2"):
        assert fetch(lake, name, "energinet", deadline=now() + MINUTE, newest_only=True) == []
        assert_same(held(lake, name, minutes=15).tail(96), world.price(market(name), quarters))
    (request,) = services.requests
    stored = load_raw(lake, "dk2", read_deliveries(lake, "dk2")[-1])
    assert gzip.decompress(stored).decode() == services.energinet(request)[1]


def test_an_area_that_energinet_does_not_have_yet_is_no_error(lake, services, monkeypatch):
    others = services.energinet_prices
    monkeypatch.setattr(services, "energinet_prices", lambda *asked: None if "SE3" in asked else others(*asked))
    assert (fetch(lake, "se3", "energinet", TODAY), read_deliveries(lake, "se3")) == ([], [])


def test_energinets_five_minutes_are_waited_out(lake, services):
    services.faults = [(429, "Rate limit is exceeded", {"Retry-After": "301"})]
    assert fetch(lake, "dk1", "energinet", date(2024, 1, 1), date(2024, 1, 1)) == []
    assert len(held(lake, "dk1")) == 24


@pytest.mark.parametrize("name", ["bg", "ee", "fi", "gr", "lt", "lv", "pt", "ro"])
def test_no_request_starts_before_energy_charts_first_day(lake, services, name):
    first = date(2015, 1, 1)
    assert fetch(lake, name, "energy_charts", first, first) == []
    assert held(lake, name).index[0] == CET.instant(first)


def test_gas_starts_in_october_2022(lake, services):
    assert fetch(lake, "nl", "energinet_gas", date(2022, 9, 1), date(2022, 10, 5)) == []
    assert held(lake, "nl", "gas_price").index[0] == CET.instant(date(2022, 10, 1))


@pytest.mark.parametrize(("name", "first"), [("ch", date(2023, 1, 1)), ("at", date(2022, 12, 30))])
def test_the_swiss_load_forecast_is_not_asked_for_before_2023(lake, services, name, first):
    fetch(lake, name, "energy_charts_load", date(2022, 12, 30), date(2023, 1, 2))
    assert [request.query["start"] for request in services.requests] == [str(first)]


@pytest.mark.parametrize(("file", "first"), [("reply", date(2023, 1, 1)), ("own table", date(2022, 12, 31))])
def test_the_swiss_load_forecast_that_a_lake_already_has_reaches_no_model(lake, epf, tmp_path, file, first):
    load = prices(date(2022, 12, 31), date(2023, 1, 1)) + 7000
    reply = made_up.energy_charts_reply(load, "forecast_values")
    table = made_up.table_of(load, header="time,forecast_values")
    (tmp_path / "load").write_text(reply if file == "reply" else table)
    assert epf("import", "ch", tmp_path / "load", "--series", "load_forecast=forecast_values").code == 0
    assert_same(by_series(read_observations(lake, "ch"))["load_forecast"].dropna(), load[CET.instant(first) :])


@pytest.mark.parametrize(("name", "times"), [("fi", 1), ("it_nord", 1), ("nl", 0)])
def test_private_use_is_told_at_the_first_fetch_only(services, epf, name, times):
    services.open_zones.remove("IT-North")  # as it has answered, against its documentation
    first, second = (epf("fetch", name, "--source", "energy_charts", "--start", TODAY - DAY) for _ in range(2))
    assert (first.code, first.err.count("private and internal use"), second.err) == (0, times, "")


def test_se3_takes_its_prices_from_energinet_unless_it_has_a_source(lake, services, epf):
    done = epf("fetch", "se3", "--source", "energinet_gas", "--start", TODAY - 3 * DAY)
    assert (read_config(lake).markets["se3"].sources, "private" in done.err) == (("energinet", "energinet_gas"), False)
    older = add_market(lake, "se3", sources=["energy_charts", *PRESETS["se3"]["default_sources"][1:]])
    assert command_to_add(older) == ""


def test_no_preset_defaults_to_private_prices_where_energinet_has_open_ones():
    for name in PRESETS:
        where = market(name)
        if "energinet" in where.zones:
            source = where.default_sources[0]
            assert not price_terms(source, where.zones[source], "").private, name


def test_every_service_has_terms():
    assert [name for name in SERVICES if not name.startswith(tuple(TERMS))] == []


def test_credit_follows_the_deliveries_in_force(lake, services, epf):
    add_market(lake, "fi", places=[{"name": "coast", "role": "onshore_wind", "latitude": 63, "longitude": 22}])
    assert epf("fetch", "fi", "--start", TODAY - 3 * DAY).code == 0

    def credited():
        return [(each.subject, each.name, each.private) for each in market_credits(lake, market("fi"))]

    gas, weather = ("gas price", "Energinet", False), ("weather", "Open-Meteo.com", False)
    load = ("load forecast", "Energy-Charts.info", False)
    assert credited() == [("price", "Energy-Charts.info", True), gas, load, weather]
    epf("import", "fi", "--withdraw", "energy_charts")
    assert credited() == [gas, weather]
