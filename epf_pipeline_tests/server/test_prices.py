"""The price routes, against the prices that were imported and the outlook's Parquet files."""

import csv
import io
import re
from datetime import date, timedelta

import pandas as pd
import pytest

from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.lake.config_file import set_settings
from epf_pipeline.markets.clock import DAY, MarketClock
from epf_pipeline.server.price_list import Price
from epf_pipeline_tests.lakes import add_prices, backfill
from epf_pipeline_tests.server.serving import PRICES, answer, at, berlin, served

BANDS = ["q05", "q10", "q25", "q75", "q90", "q95"]


def table(rows):
    frame = pd.DataFrame(rows)
    return frame.set_index(pd.to_datetime(frame["start"]))


def stored_outlook(lake, made_for, minutes):
    rows = pd.read_parquet(lake.folder("outlook" if minutes == 60 else "quarter_hour_outlook", "home", "team"))
    first_days = pd.to_datetime(rows["delivery_day"]) - pd.to_timedelta(rows["days_ahead"] - 1, "D")
    return rows[first_days == pd.Timestamp(made_for)].set_index("period_start")


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(("stage", "hour", "cleared_days"), [("morning", "11", 0), ("afternoon", "14", 1)])
def test_cleared_prices_come_first_and_then_the_newest_outlook(change, stage, hour, cleared_days, minutes):
    lake, eve, made_for = getattr(change, stage), change.day - DAY, change.day + cleared_days * DAY
    with at(eve, f"{hour}:20"), served(lake) as client:
        rows = answer(client, PRICES, minutes=minutes)
    assert all(list(row) == list(Price.model_fields) and Price.model_validate(row, strict=True) for row in rows)
    assert all(re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:00Z", row[key]) for row in rows for key in ("start", "end"))

    found, start = table(rows), berlin(eve, f"{hour}:{15 if minutes == 15 else 0:02}")
    edges = pd.date_range(start, berlin(made_for + 7 * DAY), freq=f"{minutes}min")
    assert list(found.index) == list(edges[:-1])
    assert list(pd.to_datetime(found["end"])) == list(edges[1:])
    assert list(found["known"]) == list(found.index < berlin(made_for))

    known, forecast = found[found["known"]], found[~found["known"]]
    assert list(known["value"]) == pytest.approx(list(change.prices.resample(f"{minutes}min").mean()[known.index]))
    assert known[[*BANDS, "method", "days_ahead"]].isna().all(axis=None)
    stored = stored_outlook(lake, made_for, minutes).rename(columns={"forecast": "value"})
    columns = ["value", *BANDS, "days_ahead"]
    assert forecast[columns].to_numpy(float) == pytest.approx(stored[columns].to_numpy(float), abs=1e-8)
    assert not found[["stale", "fallback", "note"]].any(axis=None)


@pytest.mark.parametrize("stage", ["morning", "afternoon"])
def test_the_day_of_a_clock_change_has_its_real_periods(change, stage):
    hours = 23 if change.day.month == 3 else 25
    with at(change.day - DAY, "11:20"), served(getattr(change, stage)) as client:
        assert len(answer(client, PRICES, start=change.day, days=1, minutes=60)) == hours
        assert len(answer(client, PRICES, start=change.day, days=1)) == 4 * hours
        steps = answer(client, "/prices", startTs=change.day, hours=hours, hourly=True)["prices"]
        unclear = client.get(PRICES, params={"start": f"{change.day}T02:30"})
    night = ["01:00:00+01:00", "03:00:00+02:00"] if hours == 23 else ["01:00:00+02:00", "02:00:00+02:00"]
    assert [step["startsAt"][11:] for step in steps[1:3]] == night
    assert len({step["startsAt"] for step in steps}) == hours
    assert steps[-1]["startsAt"].startswith(f"{change.day}T23:00")
    assert (unclear.status_code, unclear.json()["parameter"]) == (422, "start")


def test_the_reply_moves_on_with_the_clock_through_the_repeated_hour(autumn):
    with at(autumn.day, "01:50") as clock, served(autumn.afternoon) as client:
        starts = []
        for _ in range(3):
            starts.append(answer(client, PRICES, minutes=60)[0]["start"])
            clock.shift(timedelta(hours=1))
    assert starts == ["2024-10-26T23:00:00Z", "2024-10-27T00:00:00Z", "2024-10-27T01:00:00Z"]


@pytest.mark.parametrize(("stage", "cleared_days"), [("morning", 0), ("afternoon", 1)])
def test_what_evcc_and_home_assistant_ask_for(change, stage, cleared_days):
    with at(change.day - DAY, "11:20"), served(getattr(change, stage)) as client:
        rows = answer(client, PRICES, unit="kWh")
        evcc = answer(client, "/prices", region="home", unit="EUR_PER_KWH", timezone="UTC")
        short = answer(client, "/prices_short", region="HOME", unit="EUR_PER_KWH", hours=120)
    last_cleared = berlin(change.day + cleared_days * DAY) - timedelta(minutes=15)
    assert rows[0]["value"] == pytest.approx(change.prices[rows[0]["start"]] / 1000)
    assert evcc == {
        "prices": [{"startsAt": row["start"], "total": pytest.approx(row["value"], abs=6e-6)} for row in rows],
        "knownUntil": f"{last_cleared:%Y-%m-%dT%H:%M:%SZ}",
    }
    first = int(berlin(change.day - DAY, "11:15").timestamp())
    assert short == {"s": list(range(first, first + 120 * 3600, 900)), "t": [p["total"] for p in evcc["prices"][:480]]}


def test_what_batcontrol_and_emhass_read(change):
    with at(change.day - DAY, "11:20"), served(change.morning) as client:
        quarters, halves = answer(client, PRICES, start=f"{change.day - DAY}T11:00"), answer(client, PRICES, minutes=30)
        assert answer(client, PRICES, minutes=30, format="rates") == {"rates": halves}
        assert answer(client, PRICES, minutes=30, format="map") == {row["start"]: row["value"] for row in halves}
    columns = ["value", *BANDS]
    expected, found = table(quarters)[columns].resample("30min").mean(), table(halves)
    assert list(found.index) == list(expected.index)
    assert list(pd.to_datetime(found["end"])) == list(expected.index + timedelta(minutes=30))
    assert found[columns].to_numpy() == pytest.approx(expected.to_numpy(), nan_ok=True)


def test_what_else_the_clients_of_epex_predictor_send(copy, spring):
    noon = berlin(spring.day, "12:00")
    with served(copy) as client:
        everything = answer(client, "/prices_short")
        assert answer(client, "/prices_short", evaluation="false") == everything
        assert answer(client, "/prices_short", hours=0) == {key: values[:1] for key, values in everything.items()}
        assert answer(client, "/prices", startTs=int(noon.timestamp())) == answer(client, "/prices", startTs=noon)
        assert answer(client, "/prices", startTs="20240331") == answer(client, "/prices", startTs=spring.day)


def test_an_hourly_market_on_a_half_hour_clock_with_surcharge_and_tax(lake):
    day = date(2024, 1, 10)
    hours = MarketClock("Asia/Kolkata").periods(day, day)
    add_prices(lake, pd.Series(range(100, 124), hours, float), name="de_lu", timezone="Asia/Kolkata")
    set_settings(lake, "markets", "se3", {"currency": "SEK"})
    set_settings(lake, "markets", "load", {"timezone": "UTC", "target": "load_actual"})
    up_to_date(lake).close()
    with at(day, "01:10"), served(lake) as client:  # 05:40 in Kolkata
        assert answer(client, "/v1/markets/de_lu/prices")[0]["start"] == "2024-01-09T23:30:00Z"
        assert answer(client, "/prices_short", hours=1)["t"] == [10.5, 10.5, 10.6, 10.6]
        for unit, total in {"CT_PER_KWH": 30.6, "EUR_PER_KWH": 0.306, "EUR_PER_MWH": 306}.items():
            for names in ({"region": "DE", "surcharge": 15}, {"country": "DE-LU", "fixedPrice": 15}):
                assert answer(client, "/prices", unit=unit, taxPercent=20, **names)["prices"][0]["total"] == total
        refused = ["/prices?region=SE3&unit=EUR_PER_KWH", "/prices?region=load", "/v1/markets/load/prices?unit=kWh"]
        assert [client.get(path).json()["parameter"] for path in refused] == ["unit", "region", "unit"]


def test_csv_holds_what_json_does_and_a_name_is_no_formula(copy, spring):
    name = '=1+"<b>"'
    set_settings(copy, "methods", name, {"base": "naive_week"})
    backfill(copy, [name], spring.day, spring.day)
    up_to_date(copy).close()
    with served(copy) as client:
        rows = answer(client, PRICES, method=name)
        reply = client.get(PRICES, params={"method": name, "format": "csv"})
    cells = list(csv.DictReader(io.StringIO(reply.text)))
    assert reply.headers["content-type"] == "text/csv; charset=utf-8"
    assert [(row["start"], float(row["value"])) for row in cells] == [(row["start"], row["value"]) for row in rows]
    assert (rows[-1]["method"], cells[-1]["method"], cells[-1]["q05"]) == (name, f"'{name}", "")


BAD_QUERIES = {
    PRICES: [
        *("days=0", "days=32", "days=x", "minutes=20", "unit=kwh", "format=xml", "unti=kWh", "days=1&days=2"),
        *("start=soon", "start=", "start=2024-02-30", "start=0001-01-01", "start=9999-12-31T23:00-12:00"),
        *("start=2024-03-31T00:00+01:00", "start=1990-01-01", "method=", "method=' OR 1=1 --", "method=%00"),
    ],
    "/prices": ["tariff=true", "hours=-2", "hours=745", "hourly=maybe", "unit=kWh", "region=XX", "country=XX"],
    "/prices_short": [
        *("surcharge=nan", "taxPercent=inf", "fixedPrice=1e308", "fixedPrice=1&surcharge=2", "evaluation=true"),
        *("timezone=Mars", "timezone=Europe", "timezone=../UTC", "timezone=", "timezone=%00"),
        *("startTs=2024-01-01", "startTs=2100-01-01", "startTs=noon"),
    ],
}


def test_a_bad_query_gets_a_4xx_that_names_the_parameter(copy):
    with served(copy) as client:
        for path, queries in BAD_QUERIES.items():
            for query in queries:
                reply, name = client.get(f"{path}?{query}"), query.partition("=")[0]
                assert reply.status_code in (404, 422), query
                assert reply.json()["parameter"] == name
                assert reply.json()["error"].startswith(f"{name}: ")
        assert "Did you mean 'home'?" in client.get("/v1/markets/hom/prices").json()["error"]
        assert "31" in client.get(PRICES, params={"days": 32}).json()["error"]
        assert len(answer(client, PRICES, start="2024-02-20", days=31, minutes=60)) == 31 * 24
        assert answer(client, PRICES, start="2024-03-31T00:00+01:00")[0]["start"] == "2024-03-30T23:00:00Z"


def flags(client, **query):
    return {(row["stale"], row["fallback"]) for row in answer(client, PRICES, **query) if not row["known"]}


def test_a_provisional_day_is_a_fallback_only_once_its_morning_run_is_due(spring):
    day = spring.day
    with served(spring.afternoon) as client:
        for moment in ((day - DAY, "14:20"), (day, "00:20"), (day, "10:25")):
            with at(*moment):
                assert flags(client) == {(False, False)}
                assert "fallback" not in client.get("/health").text
                assert "warnings" not in answer(client, "/prices")
        with at(day, "10:31"):
            assert flags(client) == {(False, True)}
            cause = "fallback on 2024-04-01: load_forecast of 2024-04-01 is missing: an earlier day stands in"
            assert answer(client, "/prices_short")["warnings"] == [cause]
            assert f"home: {cause}" in client.get("/health").json()["warnings"]


def test_an_outage_makes_the_outlook_stale_and_at_last_there_is_no_answer(spring):
    day = spring.day
    with served(spring.morning) as client:
        with at(day, "11:55"):
            assert flags(client) == {(False, False)}
        with at(day, "12:05"):
            assert flags(client, days=1) == {(False, False)}
            assert flags(client, start=day + DAY) == {(True, False)}
            assert "that of 2024-04-01 is missing" in answer(client, "/prices")["warnings"][0]
        with at(day + 7 * DAY, "00:05"):
            replies = [client.get(path) for path in (PRICES, "/prices", "/prices_short")]
    assert all(reply.status_code == 503 and "epf run home" in reply.text for reply in replies)


def test_a_changed_setting_shows_first_as_a_warning_and_then_as_stale(copy, epf):
    with served(copy) as client:
        assert answer(client, "/health")["warnings"] == []
        set_settings(copy, "methods", "team", {"members": ["naive_day"]})
        assert "epf.toml is newer than the warehouse" in answer(client, "/health")["warnings"][0]
        epf("status")
        assert flags(client) == {(True, False)}
        assert "epf.toml is newer" not in client.get("/health").text


@pytest.mark.parametrize("setting", [{"currency": "SEK"}, {"timezone": "UTC"}, {"target": "load_actual"}])
def test_numbers_are_not_served_under_another_unit_or_clock(copy, setting):
    set_settings(copy, "markets", "home", setting)
    with served(copy) as client:
        replies = [client.get(path) for path in (PRICES, "/health")]
    assert all(reply.status_code == 503 and "changed after the last run" in reply.text for reply in replies)


def test_another_method_stands_in_for_a_default_that_has_not_run_and_says_so(copy):
    set_settings(copy, "markets", "home", {"methods": ["team", "kalman"], "retired": ["naive_day"]})
    up_to_date(copy).close()
    with served(copy) as client:
        assert flags(client) == {(False, True)}
        assert "kalman has no forecast" in answer(client, PRICES)[-1]["note"]
        assert flags(client, method="team") == {(False, False)}
        assert client.get(PRICES, params={"method": "naive_day"}).status_code == 404
