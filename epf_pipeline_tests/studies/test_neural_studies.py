"""The Lithuanian, Spanish and New England studies."""

from datetime import date

import pytest

from epf_pipeline.studies.papers import lithuania, new_england, spain
from epf_pipeline.studies.study import Request
from epf_pipeline_tests.lakes import add_prices, query


def by_cell(result):
    return {(figure.table, figure.row, figure.metric): figure for figure in result.figures}


@pytest.mark.parametrize(("study", "mend"), [("lithuania", "lt"), ("spain", "es"), ("new-england", "isone")])
def test_without_data_a_study_says_what_to_import(epf, study, mend):
    finished = epf("study", study)
    assert finished.code != 0
    assert f"epf import {mend}" in finished.err


def test_spain_takes_any_week_even_one_with_a_clock_change(epf, lake):
    add_prices(lake)
    finished = epf("study", "spain", "home", "--start", "2024-03-28")
    assert finished.code == 0
    assert "not comparable" in finished.out
    errors = dict(query(lake, "SELECT subject, value FROM study_results WHERE metric = 'MAE'"))
    assert errors["elman_dcor, one hour ahead"] < errors["elman_dcor, day-ahead"]
    assert query(lake, "SELECT count(published) FROM study_results") == [(0,)]

    for start in ("2024-01-10", "2024-04-29", "0001-01-01"):
        refused = epf("study", "spain", "home", "--start", start)
        assert refused.code != 0
        assert "--start" in refused.err


def test_lithuania_on_real_prices(epf, lake, real_data):
    assert epf("import", "lt", *real_data.glob("nordpool/elspot-prices_201[67]_hourly_eur.xls")).code == 0
    cells = by_cell(lithuania.run(Request(lake)))
    errors = {row: figure.value for (table, row, metric), figure in cells.items() if metric == "MAE"}
    assert (errors["naive_day"], errors["naive_week"]) == pytest.approx((5.752, 6.624), abs=0.005)
    for name in ("elman", "jordan", "elman, static", "jordan, static"):
        assert errors[name] < min(6.6, errors["mean"])


def test_spain_on_real_prices_marks_2024_as_not_comparable(epf, lake, real_data):
    assert epf("import", "es", *real_data.glob("omie/*.tar.gz")).code == 0
    published = [figure for figure in spain.run(Request(lake)).figures if figure.published]
    assert [figure.published for figure in published] == [5.43, 5.43, 3.00, 3.00]
    assert all("not comparable" in figure.table for figure in published)
    assert "not comparable" in spain.run(Request(lake, start=date(2024, 2, 18))).notes[0]


def test_new_england_on_real_prices(epf, lake, real_data):
    assert epf("import", "isone", real_data / "isone" / "DBPriceData.csv").code == 0
    cells = by_cell(new_england.run(Request(lake)))
    for hour, naive in ((4, 8.36), (22, 8.56)):
        assert cells["Yardsticks", f"naive_day, hour {hour}", "RMSE"].value == pytest.approx(naive, abs=0.005)
        assert cells[f"Case 3, hour {hour}", "agfinn_tsk", "RMSE"].value <= 9.2
        assert (f"Boruta, hour {hour}", "load_forecast (confirmed)", "rank") in cells
