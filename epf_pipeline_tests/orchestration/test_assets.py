from datetime import date, timedelta

import dagster as dg
import pytest

from epf_pipeline.chain.morning import Options
from epf_pipeline.lake.config_file import add_market, set_settings
from epf_pipeline.markets.clock import days_between
from epf_pipeline.methods.registry import Registry
from epf_pipeline.orchestration.instance import open_instance
from epf_pipeline.orchestration.jobs import lake_definitions
from epf_pipeline.orchestration.resources import as_tags
from epf_pipeline_tests.lakes import FIRST, LAST, add_prices, query, write_prices
from epf_pipeline_tests.simulated import demo_series

APRIL = date(2024, 4, 1)


def materialised(lake, *key):
    with open_instance(lake) as instance:
        records = instance.fetch_materializations(dg.AssetKey(key), limit=1000, ascending=True).records
    return {r.partition_key: {name: m.value for name, m in r.asset_materialization.metadata.items()} for r in records}


def test_all_definitions_load_with_an_asset_per_method(lake):
    add_market(lake, "it_pun")
    add_market(lake, "isone", sources=["isone"])
    definitions = lake_definitions(lake)
    dg.Definitions.validate_loadable(definitions)

    specs = {"/".join(spec.key.path): spec for spec in definitions.resolve_all_asset_specs()}
    chain = ["raw", "hourly", "features", "forecasts", "metrics", "warehouse", "report"]
    chain += ["newest_data", "first_issue", "second_issue"]
    names = chain + [f"model/{name}" for name in Registry().entries]
    due = specs.pop("isone/issued").freshness_policy
    assert set(specs) == {f"{market}/{name}" for market in ("it_pun", "isone") for name in names} | {"it_pun/weather"}
    assert all(spec.description and spec.code_version and spec.group_name for spec in specs.values())
    members = {dep.asset_key.path[-1] for dep in specs["isone/model/ensemble"].deps}
    assert members == {"features", *Registry()["ensemble"].member_names}
    schedules = [(s.name, s.cron_schedule, s.execution_timezone, s.default_status.value) for s in definitions.schedules]
    assert schedules == [
        ("it_pun_daily", "30 10 * * *", "Europe/Rome", "STOPPED"),
        ("it_pun_after_auction", "15 13 * * *", "Europe/Rome", "STOPPED"),
        ("isone_daily", "0 9 * * *", "America/New_York", "RUNNING"),
        ("isone_after_auction", "45 11 * * *", "America/New_York", "RUNNING"),
        ("prune_history_nightly", "20 3 * * *", "UTC", "RUNNING"),
    ]
    assert (due.deadline_cron, due.lower_bound_delta) == ("30 10 * * *", timedelta(hours=10.5))
    assert due.timezone == "America/New_York"
    assert not any(spec.freshness_policy for spec in specs.values())
    optional = {
        key for key, spec in specs.items() if "optional" in spec.kinds and spec.description.startswith("Optional")
    }
    assert optional == {key for key, spec in specs.items() if spec.group_name.endswith("_other_methods")}
    assert "isone/model/esn" in optional


def test_a_run_shows_each_day_with_its_window_and_error(lake, epf):
    add_prices(lake)
    finished = epf("run", "home", "--start", FIRST, "--end", "2024-02-29")
    assert finished.code == 0
    assert "empirical skipped" in finished.err

    days = materialised(lake, "home", "model", "naive_day")
    assert sorted(days) == [str(day) for day in days_between(date(2024, 1, 2), date(2024, 2, 29))]
    ((mae,),) = query(lake, "SELECT mae FROM daily_metrics WHERE method = 'naive_day' AND delivery_day = '2024-02-10'")
    assert days["2024-02-10"]["window"] == "2024-02-09 to 2024-02-09"
    assert days["2024-02-10"]["mae"] == round(mae, 2)
    assert days["2024-02-10"]["unit"] == "EUR/MWh"
    assert materialised(lake, "home", "metrics")["2024-02-10"]["mae/naive_day"] == round(mae, 2)


def test_a_run_of_one_day_computes_the_members_earlier_days_first(lake, epf):
    add_prices(lake)
    set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["naive_day", "naive_week"]})
    assert epf("run", "home", "--start", APRIL, "--end", APRIL, "--methods", "team").code == 0
    assert len(materialised(lake, "home", "model", "naive_week")) == len(days_between(date(2024, 1, 8), APRIL))
    assert query(lake, "SELECT count(*), min(level), max(level) FROM quantiles") == [(24 * 99, 0.01, 0.99)]
    pinball = """SELECT avg(greatest(level * (actual - q.forecast), (level - 1) * (actual - q.forecast)))
        FROM quantiles q JOIN forecasts USING (market, method, period_start)"""
    inside = """SELECT avg((actual BETWEEN low.forecast AND high.forecast)::INT) FROM forecasts
        JOIN quantiles low USING (method, period_start) JOIN quantiles high USING (method, period_start)
        WHERE low.level = 0.25 AND high.level = 0.75"""
    (scores,) = query(lake, "SELECT pinball, coverage_50 FROM daily_metrics WHERE method = 'team'")
    assert scores == pytest.approx(query(lake, pinball)[0] + query(lake, inside)[0])


def test_checks_name_incomplete_days_and_implausible_prices(lake, epf):
    prices = demo_series(FIRST, LAST)["price"]
    prices["2024-02-05 12:00"] = 9_000
    add_prices(lake, prices.drop(prices["2024-03-05 03:00":"2024-03-06 20:00"].index))
    finished = epf("run", "home", "--start", APRIL, "--end", APRIL)
    assert finished.code == 0
    assert "price is incomplete on 2 days: 2024-03-05 to 2024-03-06" in finished.err
    assert "prices outside -600 to 4000 EUR/MWh on 1 day: 2024-02-05" in finished.err


def test_one_methods_failure_does_not_stop_the_others(lake, epf, monkeypatch):
    add_prices(lake)
    set_settings(lake, "methods", "flaky", {"class": "epf_pipeline_tests.own_methods:Flaky"})
    monkeypatch.setenv("FLAKY_DAYS", str(APRIL))
    finished = epf("run", "home", "--start", APRIL, "--end", APRIL, "--methods", "flaky,naive_day")
    assert finished.code == 1
    assert "flaky failed on 1 day: 2024-04-01 (last: RuntimeError: out of luck)" in finished.err
    assert query(lake, "SELECT method, count(*) FROM forecasts GROUP BY method") == [("naive_day", 24)]
    with open_instance(lake) as instance:
        checks = [(["home", "model", "flaky"], "no_failure"), (["home", "forecasts"], "every_hour")]
        for key, name in checks:
            assert not instance.get_latest_asset_check_evaluation_record(
                dg.AssetCheckKey(dg.AssetKey(key), name)
            ).evaluation.passed


def test_the_released_tags_are_the_options_and_a_bad_one_is_named(lake):
    options = Options(force=True, catch_up=True, wait_for_data=True, after_auction=True, days_ahead=3, first_day=APRIL)
    switches = dict.fromkeys(["epf/force", "epf/catch_up", "epf/wait_for_data", "epf/after_auction"], "true")
    assert as_tags(options) == switches | {"epf/days_ahead": "3", "epf/first_day": "2024-04-01"}
    add_prices(lake)
    job = lake_definitions(lake).resolve_job_def("home_chain")
    result = job.execute_in_process(partition_key=str(APRIL), tags={"epf/days_ahead": "99"}, raise_on_error=False)
    assert "The tag epf/days_ahead is '99'" in result.get_step_failure_events()[0].step_failure_data.error.message


def test_a_run_reads_the_inbox_and_gets_past_a_bad_file(lake, epf):
    add_market(lake, "home", timezone="Europe/Berlin", methods=["naive_day"])
    write_prices(lake.folder("inbox", "home") / "prices.csv", demo_series(FIRST, LAST)["price"])
    (lake.folder("inbox", "home") / "broken.xlsx").write_bytes(b"PK\x03\x04 nothing")
    finished = epf("run", "home")
    assert finished.code == 0
    assert "broken.xlsx" in finished.err
    assert "the next delivery day is 2024-05-01" in finished.err
    assert query(lake, "SELECT delivery_day, count(*) FROM forecasts GROUP BY ALL") == [(date(2024, 5, 1), 24)]
