"""What Dagster's history says of a lake is true: after a trial, a backfill of the past, downtime and a failure."""

import html
import subprocess
import sys
from datetime import date, time

import dagster as dg
import pytest
import time_machine

from epf_pipeline.definitions import build_definitions
from epf_pipeline.errors import LakeError
from epf_pipeline.lake.config_file import set_settings
from epf_pipeline.markets.clock import DAY, MarketClock, days_between
from epf_pipeline.orchestration.instance import open_instance
from epf_pipeline.orchestration.jobs import lake_definitions
from epf_pipeline_tests.lakes import FIRST, LAST, add_prices, backfill, query
from epf_pipeline_tests.simulated import demo_series

CLOCK = MarketClock("Europe/Berlin")
APRIL = date(2024, 4, 1)
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def key(name):
    return dg.AssetKey(["home", *name.split("/")])


def launch(lake, instance, names, first, last, job="home_chain", **tags):
    """As the UI does, for the assets that are named."""
    tags |= {"dagster/asset_partition_range_start": str(first), "dagster/asset_partition_range_end": str(last)}
    definition = lake_definitions(lake).resolve_job_def(job)
    selection = [key(name) for name in names]
    return definition.execute_in_process(QUIET, instance, tags=tags, asset_selection=selection, raise_on_error=False)


def events(instance, name):
    """Each event's day and metadata, the oldest first."""
    records = instance.fetch_materializations(key(name), limit=1000, ascending=True).records
    return [(r.partition_key, {k: v.value for k, v in r.asset_materialization.metadata.items()}) for r in records]


def green(instance, name):
    return sorted(map(date.fromisoformat, instance.get_materialized_partitions(key(name))))


def check(result, name):
    return next(each for each in result.get_asset_check_evaluations() if each.check_name == name)


def test_a_trial_ends_with_its_error_beside_the_defaults_and_stays_optional(lake):
    add_prices(lake, methods=["naive_day"])
    backfill(lake, ["naive_day"], date(2024, 3, 1), APRIL + 4 * DAY)
    with open_instance(lake) as instance:
        assert launch(lake, instance, ["model/naive_week"], APRIL, APRIL + 6 * DAY, job="__ASSET_JOB").success
        standing, board = events(instance, "model/naive_week")[-1][1]["standing"], events(instance, "metrics")[-1][1]

    mae = "SELECT avg(abs(forecast - actual)) FROM forecasts WHERE method = ? AND delivery_day BETWEEN ? AND ?"
    own, shared, default = (
        query(lake, mae, method, APRIL, APRIL + days * DAY)[0][0]
        for method, days in (("naive_week", 6), ("naive_week", 4), ("naive_day", 4))
    )
    assert standing == (
        f"MAE {own:.2f} EUR/MWh on its 7 days. The default, naive_day, has {default:.2f} on 5 of them, against "
        f"{shared:.2f}. Not ranked: it lacks too many of the 36 days that the ranked methods share, "
        "2024-03-01 to 2024-04-05."
    )
    row = "SELECT rank, days, own_days, own_mae FROM leaderboard WHERE method = 'naive_week'"
    assert query(lake, row) == [(None, 0, 7, pytest.approx(own))]
    assert board["leaderboard"].records[-1].data == {
        "rank": "",
        "method": "naive_week",
        "days": "7",
        "MAE": f"{own:.2f}",
    }
    assert standing in html.unescape((lake.root / "reports" / "home.html").read_text())

    specs = {spec.key: spec for spec in lake_definitions(lake).resolve_all_asset_specs()}
    assert "optional" in specs[key("model/naive_week")].kinds
    assert [dep.asset_key for dep in specs[key("forecasts")].deps] == [key("model/naive_day")]


def test_a_backfill_of_the_past_is_neither_tomorrow_nor_fresh(lake):
    add_prices(lake, methods=["naive_day"], schedule=True)
    chain, tomorrow, past = ["model/naive_day", "forecasts"], LAST + DAY, FIRST + 5 * DAY
    with open_instance(lake) as instance:
        with time_machine.travel(CLOCK.instant(LAST, time(10))):
            launch(lake, instance, chain, past, past)
            assert events(instance, "issued") == []
            assert check(launch(lake, instance, chain, tomorrow, tomorrow), "in_time").passed
            assert [facts["delivery_day"] for _, facts in events(instance, "issued")] == [str(tomorrow)]
        with time_machine.travel(CLOCK.instant(tomorrow, time(13))):
            missed = check(launch(lake, instance, chain, FIRST, past), "in_time")
        assert len(events(instance, "issued")) == 1
        *_, (last_day, of_last_day), (newest_day, on_the_page) = events(instance, "forecasts")
        assert green(instance, "model/naive_day") == [*days_between(FIRST + DAY, past), tomorrow]
        assert green(instance, "forecasts") == green(instance, "model/naive_day")
        log = [entry.user_message for entry in instance.all_logs(instance.get_runs(limit=1)[0].run_id)]

    assert "naive_day: refitted 4 of 6 days, and skipped 1 (2024-01-01): not enough history" in "".join(log)
    assert (last_day, "hours" in of_last_day) == (str(past), False)
    ((mean,),) = query(lake, "SELECT avg(forecast) FROM forecasts WHERE delivery_day = ?", tomorrow)
    assert (newest_day, on_the_page["mean_forecast"]) == (str(tomorrow), round(mean, 2))
    assert str(tomorrow) in on_the_page["newest_forecast"]
    assert not missed.passed
    assert "home_daily" in missed.description
    assert "epf ui" not in missed.description


def test_a_new_market_that_is_late_passes_and_says_why(lake):
    add_prices(lake, methods=["naive_day"], schedule=True)
    with time_machine.travel(CLOCK.instant(LAST, time(13))), dg.DagsterInstance.ephemeral() as instance:
        result = launch(lake, instance, ["model/naive_day", "forecasts"], LAST + DAY, LAST + DAY)
        assert events(instance, "issued") == []
    assert check(result, "in_time").passed
    assert "not issued before gate closure" in check(result, "in_time").description
    assert "new market is exempt" in check(result, "in_time").description


def test_metrics_shows_the_days_that_are_scored_and_no_other(lake):
    add_prices(lake, demo_series(FIRST, APRIL)["price"], methods=["naive_day"])
    chain, daily = ["model/naive_day", "forecasts", "metrics"], {"epf/catch_up": "true"}
    with open_instance(lake) as instance:
        with time_machine.travel(CLOCK.instant(APRIL, time(10))):
            launch(lake, instance, chain, APRIL + DAY, APRIL + DAY, **daily)
        assert green(instance, "metrics") == []
        later = APRIL + 10 * DAY
        add_prices(lake, demo_series(FIRST, later)["price"])
        with time_machine.travel(CLOCK.instant(later - DAY, time(14))):
            launch(lake, instance, chain, later, later, **daily, **{"epf/after_auction": "true"})
        assert green(instance, "metrics") == days_between(APRIL + DAY, later)


def test_a_backfill_of_a_selection_marks_every_day_or_dagster_would_hold_its_later_steps_back(lake):
    add_prices(lake, methods=["naive_day"])
    with open_instance(lake) as instance:
        tags = {"dagster/backfill": "abc"}
        launch(lake, instance, ["model/naive_day", "forecasts"], FIRST, FIRST + DAY, job="__ASSET_JOB", **tags)
        (_, skipped), _ = events(instance, "model/naive_day")
    assert skipped["status"].startswith("skipped: not enough history")


def test_a_failed_backfill_says_which_button_resumes(lake):
    set_settings(lake, "markets", "home", {"timezone": "Europe/Berlin", "first_day": FIRST})
    with dg.DagsterInstance.ephemeral() as instance:
        result = launch(lake, instance, ["model/ensemble"], APRIL, LAST, **{"dagster/backfill": "abc"})
        warnings = [entry.user_message for entry in instance.all_logs(result.run_id) if entry.level == 30]
    assert not result.success
    assert "choose Re-execute in its menu" in warnings[-1]


def test_the_assets_run_in_a_project_that_has_a_lake_of_its_own(lake, tmp_path):
    add_prices(lake, methods=["naive_day"])

    @dg.asset(deps=[key("model/naive_day")], required_resource_keys={"lake"})
    def bids(context: dg.AssetExecutionContext) -> None:
        assert context.resources.lake == "theirs"
        assert query(lake, "SELECT count(*) FROM forecasts") == [(24,)]

    merged = dg.Definitions.merge(dg.Definitions([bids], resources={"lake": "theirs"}), build_definitions(lake.root))
    dg.Definitions.validate_loadable(merged)
    job, both = merged.resolve_implicit_global_asset_job_def(), [key("model/naive_day"), bids.key]
    assert job.execute_in_process(QUIET, partition_key=str(APRIL), asset_selection=both).success
    assert [job.name for job in merged.jobs] == ["home_chain"]  # nothing prunes the project's runs
    with pytest.raises(LakeError, match="There is no lake"):
        build_definitions(tmp_path / "misspelt")


def test_importing_the_definitions_opens_no_lake(tmp_path):
    subprocess.run([sys.executable, "-c", "import epf_pipeline.definitions"], check=True)
    assert list(tmp_path.iterdir()) == []
