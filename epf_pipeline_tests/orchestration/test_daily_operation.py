"""The daily schedule's runs, day after day, against a source on loopback that misbehaves."""

import io
import json
import threading
from contextlib import contextmanager
from datetime import date, time
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import dagster as dg
import pandas as pd
import pytest
import time_machine

from epf_pipeline.chain.ingest import collect
from epf_pipeline.lake.config_file import add_market, set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, MarketClock, days_between
from epf_pipeline.orchestration.instance import open_instance
from epf_pipeline.orchestration.jobs import lake_definitions
from epf_pipeline.queries.health import drift
from epf_pipeline_tests.lakes import query
from epf_pipeline_tests.simulated import demo_series

CLOCK = MarketClock("Europe/Berlin")
HISTORY, START = date(2024, 9, 1), date(2024, 10, 1)


class Source(BaseHTTPRequestHandler):
    """Energy-Charts, and a webhook. A day's prices are there from the day before; so is its load forecast."""

    def do_GET(self):
        state, url = self.server, urlsplit(self.path)
        asked, today = dict(parse_qsl(url.query)), CLOCK.today()
        if state.failures:
            state.failures -= 1
            return self.reply(500, "down")
        name = "price" if url.path == "/price" else f"{asked['production_type']}_forecast"
        if name not in ("price", "load_forecast"):
            return self.reply(404, "no content available")
        newest = today + ((name != "price") - (name in state.late)) * DAY
        periods = CLOCK.periods(date.fromisoformat(asked["start"]), min(date.fromisoformat(asked["end"]), newest))
        body = {"unix_seconds": (periods.asi8 // 10**6).tolist(), "unit": "EUR / MWh" if name == "price" else "MW"}
        body["price" if name == "price" else "forecast_values"] = state.series[name][periods].tolist()
        return self.reply(200, body)

    def do_POST(self):
        self.server.alerts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.reply(self.server.webhook_status, "")

    def reply(self, status, body):
        content = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture
def source(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Source) as server:
        server.series, server.late, server.failures = demo_series(HISTORY, date(2024, 12, 31)), (), 0
        server.alerts, server.webhook_status = [], 200
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("EPF_WEBHOOK_URL", f"{server.url}/hook/s3cret")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def set_up(lake, source, members=("naive_day", "linear")):
    set_settings(
        lake, "sources", "energy_charts", {"base_url": source.url, "seconds_between_requests": 0, "attempts": 1}
    )
    set_settings(lake, "methods", "team", {"base": "ensemble", "members": list(members)})
    sources = ["energy_charts", "energy_charts_forecasts"]
    add_market(lake, "de_lu", first_day=HISTORY, sources=sources, methods=["team"], retries=1, retry_seconds=0)


@contextmanager
def on(day, hour=10, minute=30):
    with time_machine.travel(CLOCK.instant(day, time(hour, minute))):
        yield


def tick(lake, instance, schedule="de_lu_daily"):
    """What the daemon does at a tick, without the report, which has tests of its own."""
    definitions = lake_definitions(lake)
    at = CLOCK.instant(CLOCK.today(), time(10, 30))
    with dg.build_schedule_context(instance, at, repository_def=definitions.get_repository_def()) as context:
        (request,) = definitions.resolve_schedule_def(schedule).evaluate_tick(context).run_requests
    job = definitions.resolve_job_def(definitions.resolve_schedule_def(schedule).job_name)
    assets = [key for key in job.asset_layer.executable_asset_keys if key.path[-1] != "report"]
    quiet = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
    assert job.execute_in_process(
        quiet, instance, request.partition_key, tags=request.tags, asset_selection=assets
    ).success


def test_two_weeks_of_outages_late_data_and_revisions(lake, source, epf, tmp_path):
    set_up(lake, source)
    price, days = source.series["price"], days_between(date(2024, 10, 20), date(2024, 11, 2))
    zeroed, revised = CLOCK.periods(days[9], days[9]), CLOCK.periods(days[8], days[8])
    true_prices = price[zeroed]
    issues = "SELECT * EXCLUDE (actual) FROM issued_forecasts ORDER BY issued_at, method, period_start"
    issued = []
    for n, today in enumerate(days):
        source.failures = {1: 99, 2: 99, 4: 1}.get(n, 0)
        source.late = {5: ["price"], 7: ["load_forecast"]}.get(n, [])
        price[zeroed] = 0.0 if n in (9, 10) else true_prices
        price[revised] += 10 * (n == 12)
        with on(today), dg.DagsterInstance.ephemeral() as instance:
            tick(lake, instance)
        before, issued = issued, query(lake, issues)
        assert issued[: len(before)] == before

    last_issues = query(
        lake,
        "SELECT delivery_day - 1, count(*), min(status), max(issued_at) FROM issued_forecasts "
        "WHERE method = 'team' AND (delivery_day, issued_at) IN "
        "(SELECT (delivery_day, max(issued_at)) FROM issued_forecasts WHERE method = 'team' GROUP BY delivery_day) "
        "GROUP BY ALL ORDER BY ALL",
    )
    assert [(day, hours) for day, hours, *_ in last_issues] == [
        (day, 25 if day == date(2024, 10, 26) else 24) for day in days
    ]
    assert all(at < CLOCK.instant(day, time(12)) for day, *_, at in last_issues)
    # Day 4's one failure is overcome by the retry.
    fallbacks = [1, 2, 5, 7, 9]
    assert [days.index(day) for day, _, status, _ in last_issues if status == "fallback"] == fallbacks
    assert all(any(f"fallback on {days[n] + DAY}" in alert["text"] for alert in source.alerts) for n in fallbacks)

    fresh = Lake.open(tmp_path / "fresh")
    set_up(fresh, source)
    with on(days[-1], 15):
        assert epf("run", "de_lu", "--start", days[1], "--lake", fresh.root).code == 0
    for table in ("forecasts", "quantiles"):
        final = f"SELECT COLUMNS(lambda c: c <> 'run_id') FROM {table} WHERE delivery_day > ? ORDER BY ALL"
        assert query(lake, final, days[0]) == query(fresh, final, days[0])
    assert query(fresh, "FROM issued_forecasts") == []
    assert query(lake, "SELECT count(*) FROM daily_metrics WHERE method = 'team'") == [(13,)]
    changed = """SELECT count(*) FROM issued_forecasts i JOIN forecasts f USING (method, period_start)
        WHERE i.forecast <> f.forecast"""
    assert query(lake, changed)[0][0] > 0


def test_downtime_is_noticed_and_the_next_tick_fills_the_gap(lake, source, epf):
    set_up(lake, source, members=["naive_day"])
    with on(START), open_instance(lake) as instance:
        tick(lake, instance)
        assert epf("status").code == 0

    with on(START + 3 * DAY, 9), open_instance(lake) as instance:
        status = epf("status")
        for _ in range(2):
            with dg.build_sensor_context(instance) as context:
                lake_definitions(lake).resolve_sensor_def("watchdog").evaluate_tick(context)
    assert status.code == 1
    assert "no team forecast for 2024-10-04" in status.out
    assert [alert["problems"][0][:31] for alert in source.alerts] == ["no team forecast for 2024-10-04"]

    with on(START + 3 * DAY, 13), open_instance(lake) as instance:
        tick(lake, instance)
        status = epf("status")
        assert len(instance.get_materialized_partitions(dg.AssetKey(["de_lu", "forecasts"]))) == 4
    assert status.code == 1
    assert "the team forecast for 2024-10-05 was made after gate closure" in status.out
    assert query(lake, "SELECT count(*) FROM forecasts WHERE method = 'team'") == [(4 * 24,)]
    assert query(lake, "SELECT DISTINCT delivery_day FROM issued_forecasts") == [(START + DAY,)]


def test_a_market_whose_runs_always_come_after_the_gate_is_healthy_only_on_its_first_day(lake, source, epf):
    set_up(lake, source, members=["naive_day"])
    for days, code in ((0, 0), (1, 1)):
        with on(START + days * DAY, 12, 30):
            assert epf("run", "de_lu").code == 0
            status = epf("status")
        assert status.code == code
    assert "the team forecast for 2024-10-03 was made after gate closure" in status.out


def test_a_market_that_is_removed_stays_removed(lake, source):
    set_up(lake, source)
    definitions = lake_definitions(lake)
    lake.config_file.write_text("")
    with dg.build_schedule_context(scheduled_execution_time=CLOCK.instant(START)) as context:
        assert (
            "no longer in epf.toml"
            in definitions.resolve_schedule_def("de_lu_daily").evaluate_tick(context).skip_message
        )
    job = definitions.resolve_job_def("de_lu_chain")
    assert not job.execute_in_process(partition_key=str(START), raise_on_error=False).success
    assert lake.config_file.read_text() == ""


def test_the_run_after_the_auction_scores_the_day_and_moves_the_outlook_on(lake, epf):
    add_market(lake, "demo", first_day=HISTORY, methods=["naive_day"])
    with on(START), dg.DagsterInstance.ephemeral() as instance:
        tick(lake, instance, "demo_daily")
    issued = query(lake, "FROM issued_outlook ORDER BY ALL")
    assert len(issued) == 7 * 24
    with on(START, 13, 15), dg.DagsterInstance.ephemeral() as instance:
        tick(lake, instance, "demo_after_auction")
        assert epf("status").code == 0
        assert "Wednesday 2024-10-02: naive_day" in epf("forecast", "demo").out
        week = pd.read_csv(io.StringIO(epf("forecast", "demo", "--days", 7, "--format", "csv").out))
    assert week.groupby("delivery_day")["days_ahead"].max().tolist() == [1, 1, 2, 3, 4, 5, 6]
    assert week["actual"][:24].tolist() == week["forecast"][24:48].tolist()
    assert query(lake, "SELECT days_ahead, last_day FROM track_record") == [(1, START + DAY)]
    assert query(lake, "SELECT max(delivery_day) FROM issued_outlook") == [(START + 8 * DAY,)]
    assert set(issued) < set(query(lake, "FROM issued_outlook"))

    with on(START + DAY, 12, 30):
        assert "was issued the day before its auction, and not on that morning" in epf("status").out
    with on(START + DAY), dg.DagsterInstance.ephemeral() as instance:
        tick(lake, instance, "demo_daily")
    assert query(lake, "SELECT DISTINCT delivery_day FROM issued_forecasts ORDER BY ALL") == [
        (START + DAY,),
        (START + 2 * DAY,),
    ]
    assert query(lake, "SELECT max(delivery_day) FROM observations WHERE series = 'load_forecast'") == [
        (START + 2 * DAY,)
    ]


def test_a_changed_forecast_before_the_gate_is_a_further_issue(lake, source, epf):
    set_up(lake, source, members=["naive_day"])
    for minute, source.late in ((0, ["price"]), (10, []), (20, [])):
        with on(START, 10, minute):
            finished = epf("run", "de_lu")
            assert finished.code == 0
            assert ("fallback on 2024-10-02: price of 2024-10-01 is missing" in epf("status").out) == bool(source.late)
    issues = """SELECT minute(issued_at), status, count(*) FROM issued_forecasts WHERE method = 'team'
        GROUP BY ALL ORDER BY ALL"""
    assert query(lake, issues) == [(0, "fallback", 24), (10, "ok", 24)]


def test_run_with_wait_issues_at_once_and_again_when_late_data_has_come(lake, source, epf, monkeypatch):
    set_up(lake, source, members=["naive_day"])
    source.late, late_series = ["price"], collect.late_series

    def arrives_once_it_is_missed(*arguments):
        late, source.late = late_series(*arguments), []
        return late

    monkeypatch.setattr(collect, "late_series", arrives_once_it_is_missed)
    with on(START):
        finished = epf("run", "de_lu", "--wait")
    assert finished.code == 0
    assert "price not in yet. Trying again in 0 s." in finished.err
    with open_instance(lake) as instance:
        log = instance.all_logs(instance.get_runs()[0].run_id)
    started = [entry.step_key for entry in log if entry.dagster_event_type == dg.DagsterEventType.STEP_START]
    assert started[:5] == [f"de_lu__{name}" for name in ("newest_data", "first_issue", "raw", "second_issue", "hourly")]
    issuing = [entry.step_key for entry in log if entry.user_message.endswith("is issued.")]
    assert issuing == ["de_lu__first_issue", "de_lu__second_issue"]
    issues = "SELECT min(status) FROM issued_forecasts WHERE method = 'team' GROUP BY issued_at ORDER BY issued_at"
    assert query(lake, issues) == [("fallback",), ("ok",)]

    with on(START, 13, 15):
        evening = epf("run", "de_lu", "--wait")
    assert (evening.code, evening.err.count("price not in yet")) == (0, 6)
    assert "Leave out --start and --end" in epf("run", "de_lu", "--wait", "--start", START).err


def test_a_fault_in_a_download_client_does_not_cost_the_forecast(lake, source, epf, monkeypatch):
    set_up(lake, source, members=["naive_day"])
    with on(START):
        assert epf("fetch", "de_lu").code == 0
    monkeypatch.setattr("epf_pipeline.chain.ingest.collect.fetch_market", lambda *_, **__: {}["s3cret"])
    with on(START + DAY):
        finished = epf("run", "de_lu")
    assert "unforeseen KeyError" in finished.err
    assert "s3cret" not in finished.err
    assert query(lake, "SELECT status, count(*) FROM issued_forecasts WHERE method = 'team' GROUP BY ALL") == [
        ("fallback", 24)
    ]


def test_the_webhooks_address_reaches_no_message_and_no_file(lake, source, epf):
    set_up(lake, source, members=["naive_day"])
    source.late, source.webhook_status = ["price"], 503
    with on(START):
        finished = epf("run", "de_lu")
    assert finished.code == 0
    assert "answered with status 503" in finished.err
    assert "s3cret" not in finished.err + finished.out
    assert not [file for file in lake.root.rglob("*") if file.is_file() and b"s3cret" in file.read_bytes()]


@pytest.mark.parametrize(
    ("mae", "bias", "found"), [(6, 1, []), (11, 1, ["MAE"]), (6, -5, ["bias"]), (20, 19, ["MAE", "bias"])]
)
def test_drift_compares_the_last_two_weeks_with_the_months_before(mae, bias, found):
    daily = pd.DataFrame({"mae": [5] * 91 + [mae] * 14, "bias": [0] * 91 + [bias] * 14})
    assert [finding.split()[0] for finding in drift(daily)] == found
