"""The server and its lake: empty, older, damaged, and published anew while it runs."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from epf_pipeline.lake.config_file import add_market
from epf_pipeline.lake.files import write_bytes
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY
from epf_pipeline_tests.server.serving import PRICES, answer, at, berlin, served


def samples(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def test_an_empty_lake_and_then_a_market_without_data(tmp_path, epf):
    lake = Lake.at(tmp_path / "lake")
    with served(lake) as client:
        assert answer(client, "/v1/markets") == []
        assert answer(client, "/health") == {"healthy": True, "published_at": None, "problems": [], "warnings": []}
        assert "no markets yet" in client.get("/").text
        assert samples(client)["epf_lake_readable",] == 1
        paths = (PRICES, "/prices", "/prices_short", "/markets/home")
        assert [client.get(path).status_code for path in paths] == [404] * 4
        assert not lake.root.exists()

        add_market(Lake.open(lake.root), "home", timezone="Europe/Berlin", schedule=True)
        assert [client.get(path).status_code for path in paths] == [503, 503, 503, 404]
        assert "none yet" in client.get("/").text
        assert (client.get("/health").status_code, epf("status").code) == (503, 1)
        assert [client.get(path).status_code for path in paths] == [503, 503, 503, 404]


def test_markets_health_and_metrics_agree_with_epf_status(change, tmp_path, epf):
    lake, day = Lake.open(shutil.copytree(change.morning.root, tmp_path / "lake")), change.day
    with served(lake) as client:
        with at(day - DAY, "12:30"):
            assert (client.get("/health").status_code, epf("status").code) == (200, 0)
            assert answer(client, "/v1/markets") == [
                {
                    "name": "home",
                    "title": "home",
                    "timezone": "Europe/Berlin",
                    "local_timezone": "Europe/Berlin",
                    "gate_closure": "12:00:00",
                    "target": "price",
                    "unit": "EUR/MWh",
                    "simulated": False,
                    "default_method": "team",
                    "cleared_until": f"{berlin(day):%Y-%m-%dT%H:%M:%SZ}",
                    "forecast_until": f"{berlin(day + 7 * DAY):%Y-%m-%dT%H:%M:%SZ}",
                    "scheduled": True,
                    "healthy": True,
                    "problems": [],
                    "warnings": [],
                    "sources": [],
                }
            ]
            assert samples(client)["epf_market_healthy", "home"] == 1
        with at(day, "12:30"):
            health, status = client.get("/health"), epf("status")
            assert (health.status_code, status.code) == (503, 1)
            (problem,) = health.json()["problems"]
            assert problem.replace("home:", "problem:") in status.out
            client.get("/no/such/route")
            found = samples(client)
    assert found["epf_market_healthy", "home"] == 0
    assert found["epf_cleared_until_timestamp_seconds", "home"] == berlin(day).timestamp()
    assert found["epf_http_requests_total", "/health", "503"] == found["epf_http_requests_total", "other", "404"] == 1


def test_openapi_describes_every_route(lake):
    with served(lake) as client:
        paths = answer(client, "/openapi.json")["paths"]
    assert set(paths) == {
        *("/", "/markets/{market}", "/v1/markets", "/v1/markets/{market}/prices"),
        *("/v1/markets/{market}/cheapest", "/prices", "/prices_short", "/health", "/metrics"),
        *("/v1/markets/{market}/dispatch", "/v1/markets/{market}/scenarios"),
    }
    names = [parameter["name"] for parameter in paths["/v1/markets/{market}/prices"]["get"]["parameters"]]
    assert names == ["market", "start", "days", "minutes", "unit", "tariff", "method", "format"]


@pytest.mark.parametrize("minutes", [15, 60])
def test_a_warehouse_that_the_first_release_published(tmp_path, minutes):
    """`format_1_warehouse.zip` is what that release made of `format_1.zip`. Never regenerate it."""
    lake, day = Lake(tmp_path / "lake"), date(2024, 3, 31)
    shutil.unpack_archive(Path(__file__).parents[1] / "lake" / "format_1.zip", lake.root)
    shutil.unpack_archive(Path(__file__).parent / "format_1_warehouse.zip", lake.root)
    with duckdb.connect(lake.warehouse_file) as db:  # as it was before the last day's auction
        for name in ("observations", "quarter_hour_observations"):
            db.execute(f"DELETE FROM {name} WHERE delivery_day = ?", [day])
    with at(day - DAY, "11:20"), served(lake) as client:
        rows = pd.DataFrame(answer(client, PRICES, minutes=minutes))
        assert "an earlier release" in answer(client, "/health")["warnings"][0]
        assert answer(client, PRICES, method="naive_day")[-1]["q95"] is None
    forecasts = pd.read_parquet(lake.folder("forecasts" if minutes == 60 else "quarter_hour_forecasts", "home", "team"))
    quantiles = pd.read_parquet(lake.folder("quantiles", "home", "team"))
    coming = rows[~rows["known"]]
    assert list(coming["value"]) == pytest.approx(list(forecasts["forecast"][forecasts["delivery_day"] == day]))
    assert list(coming["q95"][:: 60 // minutes]) == pytest.approx(list(quantiles.query("level == 0.95")["forecast"]))
    assert rows["known"][0]


def test_no_reply_fails_or_mixes_two_snapshots_while_they_are_replaced(copy, spring):
    files = [lake.warehouse_file.read_bytes() for lake in (spring.morning, spring.afternoon)]
    with served(copy) as client, ThreadPoolExecutor(1) as publisher:
        whole = set()
        for content in files:
            write_bytes(copy.warehouse_file, content)
            whole.add(client.get("/prices").text)
        assert len(whole) == 2
        publishing = publisher.submit(lambda: [write_bytes(copy.warehouse_file, files[n % 2]) for n in range(30)])
        while not publishing.done():
            assert client.get("/prices").text in whole
        publishing.result()
        assert answer(client, "/prices")["knownUntil"] == "2024-03-31T23:45:00+02:00"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [("warehouse.duckdb", b"rubbish" * 999, "epf repair"), ("epf.toml", b"[markets", "not valid TOML")],
    ids=["warehouse", "settings"],
)
def test_a_damaged_file_leaves_the_last_snapshot_in_service_and_fails_the_health_check(copy, name, content, message):
    file = copy.root / name
    good = file.read_bytes()
    with served(copy) as client:
        before = answer(client, PRICES)
        write_bytes(file, content)
        assert answer(client, PRICES) == before
        health = client.get("/health")
        assert (health.status_code, message in health.text, message in client.get("/").text) == (503, True, True)
        with served(copy) as started_late:
            for reply in map(started_late.get, (PRICES, "/v1/markets")):
                assert (reply.status_code, message in reply.text) == (503, True)
        write_bytes(file, good)
        assert answer(client, "/health")["healthy"]
