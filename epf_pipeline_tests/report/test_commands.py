import csv
import json
import re
from pathlib import Path

import pytest

from epf_pipeline import backtest, compare
from epf_pipeline.lake.warehouse import connect
from epf_pipeline_tests.report.conftest import MARKUP


def test_compare_prints_the_leaderboard_s_scores_and_a_verdict(north, epf):
    with connect(north) as connection:
        query = "SELECT first_day, mae, rmae, battery_share FROM leaderboard WHERE method = 'mean'"
        first_day, *scores = connection.execute(query).fetchone()
    result = epf("compare", "north", "mean", "blend", "--start", first_day, "--lake", north.root)
    for label, score in zip(("MAE, EUR/MWh", "rMAE", "share of perfect foresight"), scores, strict=True):
        assert re.search(rf"{label} +{score:.3f} ", result.out)
    assert all(test in result.out for test in ("Diebold-Mariano", "Giacomini-White", "Wilcoxon"))
    assert "blend is better than mean" in result.out


def test_many_methods_get_what_the_python_api_finds_in_the_warehouse_s_rows(north, epf):
    names = ["mean", MARKUP, "blend", "naive_week"]
    with connect(north) as connection:
        rows = {name: connection.execute("FROM forecasts WHERE method = ?", [name]).df() for name in names}
    expected = compare(rows, loss="squared").table

    def printed(form):
        return epf("compare", "north", *names, "--loss", "squared", "--format", form, "--lake", north.root).out

    found = json.loads(printed("json"))
    assert [row["method"] for row in found] == list(expected.index)
    for column in ("mse", "battery_profit", "p_confidence_set", "in_confidence_set"):
        assert [row[column] for row in found] == pytest.approx(expected[column].tolist())
    assert [row["method"] for row in csv.DictReader(printed("csv").splitlines())] == list(expected.index)
    assert printed("latex").startswith(r"\begin{tabular}")
    assert r"\<img" in printed("markdown")
    assert "model confidence set" in printed("table")


def test_the_pinball_loss_is_that_of_the_daily_scores(north, epf):
    with connect(north) as connection:
        query = "SELECT weighted_avg(pinball, hours) FROM daily_metrics WHERE method = 'blend'"
        (expected,) = connection.execute(query).fetchone()
    result = epf("compare", "north", "blend", "blend", "--loss", "pinball", "--lake", north.root)
    assert re.search(rf"pinball loss, EUR/MWh +{expected:.3f} ", result.out)


def test_the_python_api_gives_the_forecasts_of_the_lake(north):
    with connect(north) as connection:
        prices = connection.sql("FROM observations WHERE series = 'price' ORDER BY period_start").df()
        stored = connection.sql("FROM forecasts WHERE method = 'mean' ORDER BY period_start").df()
    result = backtest(
        prices.set_index("period_start")["value"], "2024-07-10", "2024-10-27", method="mean", timezone="Europe/Berlin"
    )
    assert result["forecast"].tolist() == pytest.approx(stored["forecast"].tolist())


def test_comparing_a_method_with_itself_is_no_error(north, epf):
    result = epf("compare", "north", MARKUP, MARKUP, "--lake", north.root)
    assert result.code == 0
    assert f"Neither is better: {MARKUP} and" in result.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "north", "mean", "blnd"], "Did you mean 'blend'"),
        (["compare", "north", "mean", "blend", "--end", "2020-01-01"], "share no scored day between"),
        (["compare", "north", "mean", "blend", "--start", "2021-01-01", "--end", "2020-01-01"], "is after --end"),
        (["compare", "north", "mean", "blend", "mean"], "mean is named twice"),
        (["compare", "north", "mean", "blend", "--loss", "pinball"], "there are none of mean"),
        (["compare", "lt", "mean", "blend"], "epf run lt"),
        (["report", "lt"], "no data for lt"),
        (["report", "nort"], "Did you mean 'north'"),
    ],
)
def test_mistakes_are_explained(north, epf, arguments, message):
    result = epf(*arguments, "--lake", north.root)
    assert (result.code, result.out) == (1, "")
    assert message in result.err


def test_report_prints_its_path_and_replaces_only_a_page(north, epf, tmp_path):
    assert Path(epf("report", "north", "--lake", north.root).out.strip()) == north.root / "reports" / "north.html"
    prices = tmp_path / "prices.csv"
    prices.write_text("kept")
    for taken in (prices, tmp_path):
        assert "is no HTML page" in epf("report", "north", "--out", taken, "--lake", north.root).err
    assert prices.read_text() == "kept"
