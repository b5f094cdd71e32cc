"""The tariff and the cheapest hours over HTTP and on the command line, against the listed wholesale prices."""

import json
from datetime import datetime, timedelta
from statistics import fmean
from zoneinfo import ZoneInfo

import pytest

from epf_pipeline.lake.config_file import set_settings
from epf_pipeline.lake.exchange_rates import ExchangeRates, write_rates
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.server.wire import iso
from epf_pipeline_tests.server.serving import PRICES, answer, at, berlin, served

CHEAPEST = "/v1/markets/home/cheapest"
NIGHT_FEE = {"per_kwh": 0.45, "from": "22:00", "to": "04:00"}
TARIFF = {"currency": "SEK", "vat": 0.25, "surcharge": 0.55, "grid_fees": [NIGHT_FEE]}


def give_rate(lake, day, rate=11.0):
    write_rates(lake, ExchangeRates(day=day, fetched_at=now(), per_euro={"EUR": 1, "SEK": rate}))


@pytest.fixture
def household(copy, spring):
    set_settings(copy, "markets", "home", {"tariff": TARIFF, "local_timezone": "Europe/Helsinki"})
    give_rate(copy, spring.day - 3 * DAY)
    return copy


def at_the_door(row, column="value"):
    hour = datetime.fromisoformat(row["start"]).astimezone(ZoneInfo("Europe/Helsinki")).hour
    return (row[column] / 1000 * 11 + 0.55 + 0.45 * (hour >= 22 or hour < 4)) * 1.25


@pytest.mark.parametrize("clock", ["11:20", "23:45"])
def test_the_route_equals_a_search_of_the_listed_prices(household, spring, clock):
    seven = iso(berlin(spring.day, "06:00"))
    with at(spring.day - DAY, clock), served(household) as client:
        rows = answer(client, PRICES)[1:]
        night = [row for row in rows if row["end"] <= seven]
        for query, among in (({}, rows), ({"before": "07:00"}, night)):
            stretches = [among[first : first + 10] for first in range(len(among) - 9)]
            in_a_row = min(stretches, key=lambda stretch: round(fmean(map(at_the_door, stretch)), 9))
            anywhere = sorted(sorted(among, key=at_the_door)[:10], key=lambda row: row["start"])
            for split, best in ((False, in_a_row), (True, anywhere)):
                found = answer(client, CHEAPEST, hours=2.5, split=split, **query)
                assert [row["start"] for row in found["periods"]] == [row["start"] for row in best]
                assert (found["start"], found["end"], found["unit"]) == (best[0]["start"], best[-1]["end"], "SEK/kWh")
                assert found["mean"] == pytest.approx(fmean(map(at_the_door, best)))
                assert found["forecast_share"] == fmean(not row["known"] for row in best)
                assert found["known"] is all(row["known"] for row in best)
        wholesale = answer(client, CHEAPEST, hours=0.25, tariff=False)
    assert (wholesale["mean"], wholesale["unit"]) == (min(row["value"] for row in rows), "EUR/MWh")


def test_the_command_gives_the_same_on_the_local_clock(household, epf):
    with served(household) as client:
        found = answer(client, CHEAPEST, hours=14, before="07:00")
    assert 0 < found["forecast_share"] < 1
    arguments = "cheapest", "home", "--hours", 14, "--before", "07:00"
    assert json.loads(epf(*arguments, "--format", "json").out) == found
    assert len(epf(*arguments, "--format", "csv").out.splitlines()) == 1 + 4 * 14
    text = epf(*arguments).out
    start = datetime.fromisoformat(found["start"]).astimezone(ZoneInfo("Europe/Helsinki"))
    expected = ["Europe/Helsinki time", f"{start:%H:%M} EET", f"{found['mean']:.3f} SEK/kWh", "rate of 2024-03-28"]
    assert all(part in text for part in [*expected, f"{found['forecast_share']:.0%} of it is forecast"])
    refused = epf("cheapest", "home", "--before", "13:00")
    assert refused.code == 1
    assert "--before: 3 hours do not fit between Sat 12:30 EET and Sat 13:00 EET" in refused.err


def test_a_question_without_an_answer_names_its_parameter(copy):
    queries = ["hours=0", "hours=0.1", "hours=nan", "hours=inf", "hours=200", "before=7", "before=12:00", "tariff=true"]
    with served(copy) as client:
        replies = [client.get(f"{CHEAPEST}?{query}") for query in queries]
    assert [(r.status_code, r.json()["parameter"]) for r in replies] == [(422, q.partition("=")[0]) for q in queries]


def test_a_deadline_beyond_the_outlook_is_said(copy, spring):
    with at(spring.day + 6 * DAY, "18:00"), served(copy) as client:
        assert "so later hours were not compared" in answer(client, CHEAPEST, before="07:00")["warnings"][-1]


def test_the_list_of_prices_converts_the_intervals_too(household):
    with served(household) as client:
        rows, door = answer(client, PRICES), answer(client, PRICES, tariff=True)
        per_mwh = answer(client, PRICES, tariff=True, unit="MWh")
    assert [row["value"] for row in door] == pytest.approx([at_the_door(row) for row in rows])
    assert [row["value"] for row in per_mwh] == pytest.approx([1000 * row["value"] for row in door])
    for end in ("q05", "q95"):
        assert [row[end] for row in door] == pytest.approx([None if r["known"] else at_the_door(r, end) for r in rows])


def test_home_automation_gets_the_tariff_under_its_own_currency(household):
    with served(household) as client:
        expected = [at_the_door(row) for row in answer(client, PRICES)]
        assert answer(client, "/prices_short", tariff=True, unit="SEK_PER_KWH")["t"] == pytest.approx(
            expected, abs=1e-5
        )
        assert answer(client, "/prices", tariff=True)["prices"][0]["total"] == pytest.approx(
            100 * expected[0], abs=1e-3
        )
        for query, name in (("unit=EUR_PER_KWH", "unit"), ("taxPercent=25", "tariff")):
            assert client.get(f"/prices?tariff=true&{query}").json()["parameter"] == name


def test_a_new_rate_counts_at_once_an_old_one_shows_its_age_and_none_is_no_price(household, spring):
    def first_price():
        return client.get("/prices_short?tariff=true&hours=0")

    with served(household) as client:
        before = first_price()
        assert (before.headers["EPF-Exchange-Rate-Day"], "warnings" in before.json()) == ("2024-03-28", False)
        give_rate(household, spring.day - timedelta(days=11), 12.0)
        assert first_price().json()["t"] != before.json()["t"]
        for reply in (first_price(), client.get(CHEAPEST)):
            assert reply.json()["warnings"][0].startswith("the exchange rate is 10 days old")
        assert "home: the exchange rate is 10 days old" in client.get("/health").text
        (household.root / "exchange_rates.json").write_text("{")
        assert (first_price().status_code, "has not arrived" in first_price().text) == (503, True)
        give_rate(household, spring.day)
        set_settings(household, "markets", "home", {"tariff": {"currency": "SKE"}})
        assert "currency: the ECB has no rate for 'SKE'" in first_price().json()["error"]
