"""Nothing stale passes for current: after a changed setting, an import, a failure or an upgrade."""

import os
import shlex
import shutil
import tempfile
from contextlib import suppress
from datetime import date, time
from pathlib import Path

import pandas as pd
import pytest
import time_machine
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from epf_pipeline.chain.ingest.importing import import_paths, withdraw
from epf_pipeline.chain.issuing import issue_forecasts
from epf_pipeline.chain.metrics import read_metrics
from epf_pipeline.chain.models import ModelUpdate, load_model
from epf_pipeline.chain.refresh import refresh_market
from epf_pipeline.chain.staleness import update_stale_days
from epf_pipeline.errors import InputError
from epf_pipeline.lake.config_file import add_market, read_config, set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, MarketClock, days_between
from epf_pipeline.methods.ensemble.combination import Ensemble
from epf_pipeline.methods.statistical.baselines import Mean, Naive
from epf_pipeline.sources.interface import ReadOptions
from epf_pipeline_tests.lakes import FIRST, LAST, add_prices, backfill, daily_run, query, write_prices
from epf_pipeline_tests.readers import one_answer
from epf_pipeline_tests.simulated import demo_series

APRIL, TENTH = date(2024, 4, 1), date(2024, 4, 10)
CLOCK = MarketClock("Europe/Berlin")

OWN = """
from epf_pipeline import Method

class Peek(Method):
    min_days = property(lambda self: 2)
    memory = property(lambda self: 3)

    def reads(self, lags):
        return tuple(lags)

    def fit(self, history, rng):
        return None

    def predict(self, model, history):
        return history.inputs.get("hint", history.prices)[-1] + {}
"""


def write_own(lake, offset="1"):
    (lake.root / "mine.py").write_text(OWN.format(offset))
    set_settings(lake, "methods", "peek", {"class": "mine:Peek"})


def add_series(lake, name, values):
    file = write_prices(lake.root.parent / f"{name}.csv", values)
    assert not import_paths(lake, read_config(lake).market("home"), [file], ReadOptions(series={name: "price"})).refused


def scored(lake):
    return dict(query(lake, "SELECT method, count(*) FROM daily_metrics GROUP BY method"))


def causes(lake):
    return query(lake, "SELECT method, cause, count(*) FROM stale_days GROUP BY ALL ORDER BY ALL")


@pytest.fixture
def leaky(lake):
    """A method that reads the prices themselves at lag 0, and an ensemble of it."""
    add_prices(
        lake, demo_series(date(2024, 3, 1), LAST)["price"], series={"hint": {"lag": 0}}, methods=["naive_day", "team"]
    )
    add_series(lake, "hint", demo_series(date(2024, 3, 1), LAST)["price"])
    write_own(lake)
    set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["peek"]})
    backfill(lake, ["naive_day", "team"], APRIL, TENTH)
    return lake


def test_a_mended_leak_leaves_every_score_until_the_printed_command_has_run(leaky, epf):
    before = query(leaky, "SELECT method, period_start, forecast FROM forecasts ORDER BY ALL")
    assert query(leaky, "SELECT mae FROM leaderboard WHERE method = 'peek'") == [(pytest.approx(1),)]
    add_market(leaky, "home", series={"hint": {"lag": 1}})

    assert query(leaky, "SELECT method FROM leaderboard UNION SELECT method FROM outlook_leaderboard") == [
        ("naive_day",)
    ]
    assert query(leaky, "SELECT method, period_start, forecast FROM forecasts ORDER BY ALL") == before
    marks = "SELECT method, bool_and(stale), count(actual) FROM forecasts GROUP BY ALL ORDER BY ALL"
    assert query(leaky, marks) == [("naive_day", False, 240), ("peek", True, 0), ("team", True, 0)]
    assert "stale" in epf("forecast", "home").err
    assert "no scored forecast" in epf("compare", "home", "naive_day", "team").err
    assert "39 days of peek, team" in Path(epf("report", "home").out.strip()).read_text()
    assert "39 days of peek, team" in epf("run", "home", "--start", TENTH, "--methods", "naive_day").err

    (warning,) = [line for line in epf("status").out.splitlines() if "in no score" in line]
    assert epf(*shlex.split(warning.split("`")[1])[1:]).code == 0
    assert causes(leaky) == []
    assert query(leaky, "SELECT mae > 10 FROM leaderboard WHERE method = 'peek'") == [(True,)]


@pytest.mark.parametrize(
    "change", [{"target": "hint_2"}, {"target": "nothing"}, {"timezone": "Europe/London"}, {"holidays": "DE"}]
)
def test_a_changed_market_marks_its_days_and_changing_back_clears_them(lake, change):
    add_prices(lake, holidays="JP")
    add_series(lake, "hint_2", demo_series(FIRST, LAST)["load_forecast"])
    backfill(lake, ["mean"], APRIL, TENTH)
    original = lake.config_file.read_text()
    add_market(lake, "home", **change)
    assert (scored(lake), causes(lake)) == ({}, [("mean", "settings", 10)])
    lake.config_file.write_text(original)
    assert (scored(lake), causes(lake)) == ({"mean": 10}, [])


def test_a_changed_battery_is_valued_at_once(lake):
    add_prices(lake)
    backfill(lake, ["naive_day"], APRIL, TENTH)
    ((before,),) = query(lake, "SELECT battery_profit FROM leaderboard")
    add_market(lake, "home", battery={"power_mw": 3, "capacity_mwh": 6})
    assert query(lake, "SELECT battery_profit FROM leaderboard") == [(pytest.approx(3 * before),)]


def test_an_ensemble_is_refitted_when_only_a_member_has_changed(leaky):
    write_own(leaky, offset="2")
    assert backfill(leaky, ["team"], APRIL, TENTH) == {"team": days_between(APRIL, TENTH)}


@pytest.mark.parametrize("raised", [[Mean], [Ensemble], [Mean, Ensemble]])
def test_days_of_an_older_release_stay_in_the_scores_unless_their_data_has_changed_too(lake, epf, monkeypatch, raised):
    add_prices(lake)
    set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["mean", "naive_day"]})
    backfill(lake, ["team"], APRIL, TENTH)
    before = scored(lake)
    for method in raised:
        monkeypatch.setattr(method, "version", 99)
    monkeypatch.setattr(Mean, "fit", lambda self, history, rng: 70.0)
    backfill(lake, ["mean"], APRIL, APRIL + DAY)
    assert scored(lake) == before
    assert ("team", "release", 10) in causes(lake)
    assert "made by earlier code, and still scored" in epf("status").out

    add_prices(lake, demo_series(TENTH - 3 * DAY, TENTH - 3 * DAY)["price"] + 5)
    backfill(lake, ["mean", "naive_day"], APRIL, TENTH)
    assert scored(lake)["team"] == 7


def test_a_lake_of_format_1_is_judged_by_its_data_after_an_upgrade(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).parents[1] / "lake" / "format_1.zip", tmp_path / "lake")
    lake = Lake.open(tmp_path / "lake")
    monkeypatch.setattr(Naive, "version", 99)
    assert causes(lake) == [("naive_day", "release", 30), ("team", "release", 1)]
    add_prices(lake, demo_series(date(2024, 3, 10), date(2024, 3, 10))["price"] + 5)
    assert causes(lake) == [("naive_day", "release", 29), ("naive_day", "settings", 1), ("team", "settings", 1)]


def test_issues_of_format_1_are_not_scored_against_another_target(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "lake" / "format_1.zip", tmp_path / "lake")
    lake = Lake.open(tmp_path / "lake")
    assert query(lake, "SELECT method, days_ahead, days FROM track_record ORDER BY ALL") == [
        ("naive_day", 1, 1),
        ("team", 1, 1),
    ]
    add_series(lake, "load_actual", demo_series(date(2024, 3, 1), APRIL)["load_forecast"])
    add_market(lake, "home", target="load_actual")
    assert query(lake, "FROM track_record") == []
    assert query(lake, "SELECT count(*), count(actual) FROM issued_forecasts WHERE stale") == [(46, 0)]


@pytest.mark.parametrize("default", ["peek", "team"])
@pytest.mark.parametrize("typo", ["one", "1 +"], ids=["when it runs", "when it loads"])
def test_a_failure_never_displaces_a_good_result(leaky, epf, default, typo):
    add_prices(leaky, demo_series(APRIL, APRIL)["price"], methods=[default])
    add_market(leaky, "home", schedule=True)
    today, everything = LAST, "SELECT method, period_start, forecast, status FROM {} ORDER BY ALL"
    with time_machine.travel(CLOCK.instant(today, time(10))):
        backfill(leaky, [default], APRIL, today + DAY)
        assert issue_forecasts(leaky, read_config(leaky).market("home"), [default, "peek"], today + DAY)
        before = [query(leaky, everything.format(table)) for table in ("forecasts", "issued_forecasts")], scored(leaky)
        write_own(leaky, offset=typo)
        finished = epf("run", "home")
        assert finished.code == 1
        assert "peek failed on 60 days" in finished.err or "peek failed on 61 days" in finished.err
        assert "keep the forecast that they had" in finished.err
        assert "problem: peek failed on 2024-05-01" in epf("status").out
        assert (
            [query(leaky, everything.format(t)) for t in ("forecasts", "issued_forecasts")],
            scored(leaky),
        ) == before
        write_own(leaky)
        assert "failed on" not in epf("status").out


def test_a_new_ensemble_is_ranked_beside_members_that_are_listed_too(lake):
    set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["naive_day", "naive_week"]})
    add_prices(lake, methods=["naive_day", "team"])
    backfill(lake, ["team"], date(2024, 4, 11), date(2024, 4, 30))
    assert query(lake, "SELECT count(rank), min(days), max(days) FROM leaderboard") == [(3, 20, 20)]


def test_a_failed_trial_holds_up_no_later_run_and_can_be_retired(lake, epf, monkeypatch):
    add_prices(lake)
    backfill(lake, ["naive_day", "empirical"], APRIL, LAST)
    # The last digit of a mean depends on the order in which DuckDB adds.
    ranks = "SELECT method, rank, days, round(mae, 9) FROM leaderboard ORDER BY rank NULLS LAST"
    plain, board = lake.config_file.read_text(), query(lake, ranks)
    set_settings(lake, "methods", "trial", {"class": "epf_pipeline_tests.own_methods:Flaky"})
    monkeypatch.setenv("FLAKY_DAYS", str(APRIL))
    backfill(lake, ["trial"], APRIL, APRIL + 2 * DAY)
    assert query(lake, ranks) == [*board, ("trial", None, 0, None)]
    lake.config_file.write_text(plain)
    assert epf("run", "home", "--start", APRIL, "--end", TENTH).code == 0

    assert "Did you mean 'trial'" in epf("retire", "home", "trail").err
    for method in ("trial", "empirical"):
        assert epf("retire", "home", method).code == 0
    assert "only method" in epf("retire", "home", "naive_day").err
    assert scored(lake) == {"naive_day": 30}
    assert "trial" not in epf("status").out + Path(epf("report", "home").out.strip()).read_text()
    assert query(lake, "SELECT count(*) FROM retrains WHERE method = 'trial'") == [(3,)]
    assert epf("run", "home", "--start", APRIL, "--end", APRIL, "--methods", "empirical").code == 0
    assert query(lake, ranks) == board


def test_reading_between_the_steps_finds_the_forecast_and_changes_no_record(leaky, epf):
    config = read_config(leaky)
    ModelUpdate(leaky, config, config.market("home"), "test").update("team", TENTH, TENTH + DAY)

    def records():
        return {file: file.read_bytes() for file in (leaky.root / "models").rglob("*") if file.is_file()}

    before = records()
    assert "Thursday 2024-04-11: team" in epf("forecast", "home").out
    assert load_model("home", "team", LAST) is None
    assert records() == before


class LakeInUse(RuleBasedStateMachine):
    """Whatever happens in whatever order, a score that is shown is that of a fresh lake, or its day is marked.

    And the command, the server, the report and SQL give one answer.
    """

    DAYS = days_between(date(2024, 3, 27), date(2024, 4, 2))
    SERIES = demo_series(date(2024, 3, 1), DAYS[-1] + 30 * DAY)
    METHODS = ("naive_day", "short", "peek", "team")

    @initialize()
    def start(self):
        self.folder, self.patch = Path(tempfile.mkdtemp()), pytest.MonkeyPatch()
        self.travel = time_machine.travel(CLOCK.instant(self.DAYS[-1], time(9)))
        self.clock = self.travel.start()
        self.lake = lake = Lake.open(self.folder / "lake")
        known = self.SERIES["price"][CLOCK.periods(date(2024, 3, 1), self.DAYS[-1])]
        add_prices(lake, known, methods=["naive_day", "team"], days_ahead=2)
        add_series(lake, "hint", known + 3)
        write_own(lake)
        set_settings(lake, "methods", "short", {"base": "mean", "window": 3})
        set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["peek", "short"]})
        backfill(lake, self.METHODS, self.DAYS[0], self.DAYS[-1] + DAY)

    @rule(methods=st.sampled_from([METHODS, METHODS[:1], ()]))
    def an_evening_and_the_next_morning(self, methods):
        tomorrow = CLOCK.tomorrow()
        self.clock.move_to(CLOCK.instant(tomorrow - DAY, time(14)))
        add_prices(self.lake, self.SERIES["price"][CLOCK.periods(tomorrow, tomorrow)])
        daily_run(self.lake, self.METHODS)
        self.clock.move_to(CLOCK.instant(tomorrow, time(10, 30)))
        if methods:
            daily_run(self.lake, methods)

    @rule(method=st.sampled_from([Mean, Ensemble]))
    def upgrade(self, method):
        self.patch.setattr(method, "version", method.version + 1)

    @rule(
        change=st.sampled_from(
            [{"series": {"hint": {"lag": lag}}} for lag in (0, 1, 2)]
            + [{"timezone": zone} for zone in ("Europe/Berlin", "Europe/London")]
            + [{"target": name, "series": {}} for name in ("price", "hint")]
            + [{"battery": {"power_mw": 2}}, {"holidays": "DE"}, {"days_ahead": 1}]
        )
    )
    def change_the_market(self, change):
        add_market(self.lake, "home", **{"target": "price"} | change)

    @rule(window=st.sampled_from([2, 3]), members=st.sampled_from([["peek", "short"], ["short"]]))
    def change_methods(self, window, members):
        set_settings(self.lake, "methods", "short", {"window": window})
        set_settings(self.lake, "methods", "team", {"members": members})

    @rule(offset=st.sampled_from(["1", "2", "typo", "1 +"]))
    def edit_or_break_a_method(self, offset):
        write_own(self.lake, offset)

    @rule(name=st.sampled_from(["price", "hint"]), day=st.sampled_from(DAYS), step=st.integers(1, 2))
    def import_a_revision(self, name, day, step):
        file = write_prices(self.folder / "revision.csv", self.SERIES["price"][CLOCK.periods(day, day)] + 7 * step)
        import_paths(self.lake, read_config(self.lake).market("home"), [file], ReadOptions(series={name: "price"}))

    @rule()
    def withdraw_the_revisions(self):
        with suppress(InputError):
            withdraw(self.lake, read_config(self.lake).market("home"), "revision.csv")

    @rule(methods=st.sets(st.sampled_from(METHODS), min_size=1), first=st.sampled_from(DAYS))
    def run(self, methods, first):
        backfill(self.lake, sorted(methods), first, self.DAYS[-1])

    @invariant()
    def scores_are_those_of_a_fresh_lake(self):
        if not hasattr(self, "lake"):
            return
        shutil.rmtree(self.folder / "fresh", ignore_errors=True)
        fresh = Lake.open(self.folder / "fresh")
        shutil.copytree(self.lake.root / "raw", fresh.root / "raw")
        for name in ("epf.toml", "mine.py"):
            shutil.copy(self.lake.root / name, fresh.root)
        backfill(fresh, self.METHODS, date(2024, 3, 1), CLOCK.tomorrow())
        expected = read_metrics(fresh, "home", date.min, date.max).set_index(["method", "delivery_day"])
        refresh_market(self.lake, read_config(self.lake), read_config(self.lake).market("home"))
        shown = read_metrics(self.lake, "home", date.min, date.max).set_index(["method", "delivery_day"])
        marked = update_stale_days(self.lake, read_config(self.lake), read_config(self.lake).market("home"))
        marks = pd.Series([marked[method].get(day) for method, day in shown.index], shown.index, dtype=object)
        assert "settings" not in set(marks)
        unmarked = shown[marks != "release"]
        pd.testing.assert_frame_equal(unmarked, expected.reindex(unmarked.index), check_dtype=False)

        hours = "SELECT method, days_ahead, period_start, forecast FROM outlook WHERE NOT stale AND {}"
        current = "(method, delivery_day - days_ahead + 1) NOT IN (SELECT (method, delivery_day) FROM stale_days)"
        current += " AND delivery_day - days_ahead + 1 < ? AND days_ahead <= ?"
        limits = CLOCK.tomorrow(), read_config(self.lake).market("home").outlook_days
        assert set(query(self.lake, hours.format(current), *limits)) <= set(query(fresh, hours.format("true")))
        one_answer(self.lake)

    def teardown(self):
        if hasattr(self, "folder"):
            self.patch.undo()
            self.travel.stop()
            shutil.rmtree(self.folder)


TestLakeInUse = LakeInUse.TestCase
TestLakeInUse.settings = settings(
    max_examples=int(os.environ.get("EPF_TEST_HISTORIES", 2)), stateful_step_count=8, phases=[Phase.generate]
)
