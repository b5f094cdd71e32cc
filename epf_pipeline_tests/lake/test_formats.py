"""A lake of each released format, of simulated prices, frozen as that release wrote it. Never regenerate one."""

import shutil
from datetime import date
from pathlib import Path

import pytest

from epf_pipeline import load_model
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.lake import FORMAT_VERSION, Lake
from epf_pipeline.lake.weather_record import write_weather_deliveries
from epf_pipeline_tests.lakes import backfill, query

# table: a column, the number of rows, the column's sum
FORMAT_1 = {
    "observations": ("value", 743, 55980.84),
    "forecasts": ("forecast", 742, 56555.762),
    "quantiles": ("forecast", 2277, 169554.298),
    "quarter_hour_forecasts": ("forecast", 92, 6907.409),
    "issued_forecasts": ("forecast", 46, 3416.837),
    "retrains": ("is_current::INT", 34, 32),
    "daily_metrics": ("mae", 31, 859.886),
    "study_results": ("value", 1, 1.5),
}
FORMAT_2 = {
    "observations": ("value", 862, 1400031.498),
    "observation_issues": ("value", 142, 1997198.39),
    "forecasts": ("forecast", 742, 23042.091),
    "quantiles": ("forecast", 2277, 63751.744),
    "quarter_hour_forecasts": ("forecast", 92, 2622.484),
    "quarter_hour_quantiles": ("forecast", 644, 18134.134),
    "outlook": ("forecast", 1485, 46092.383),
    "quarter_hour_outlook": ("q95", 188, 15315.406),
    "block_outlook": ("q05", 4, -67.545),
    "issued_forecasts": ("forecast", 46, 1321.461),
    "issued_outlook": ("forecast", 94, 2674.535),
    "retrains": ("is_current::INT", 32, 32),
    "daily_metrics": ("quarter_hour_mae", 31, 857.523),
    "track_record": ("mae", 4, 143.252),
}
FORMAT_3 = {
    "observations": ("value", 838, 1433875.083),
    "observation_issues": ("value", 142, 1997198.39),
    "forecasts": ("forecast", 790, 58828.09),
    "quantiles": ("forecast", 4653, 299523.762),
    "quarter_hour_forecasts": ("forecast", 188, 11697.332),
    "outlook": ("forecast", 1581, 117869.766),
    "issued": ("forecast", 570, 36018.384),
    "issued_forecasts": ("forecast", 46, 3420.817),
    "issued_outlook": ("forecast", 190, 11766.831),
    "retrains": ("provisional::INT", 34, 2),
    "daily_metrics": ("quarter_hour_mae", 31, 854.077),
    "track_record": ("quarter_hour_mae", 2, 29.297),
    "current_prices": ("value", 3164, 233766.073),
}


def test_the_current_format_has_a_frozen_lake():
    assert (Path(__file__).parent / f"format_{FORMAT_VERSION}.zip").exists()


@pytest.mark.parametrize("lost", [[], ["hourly", "features", "forecasts", "quantiles", "metrics", "issued_forecasts"]])
@pytest.mark.parametrize(("number", "tables"), [(1, FORMAT_1), (2, FORMAT_2), (3, FORMAT_3)])
def test_a_lake_of_each_format_opens_whole(tmp_path, epf, lost, number, tables):
    shutil.unpack_archive(Path(__file__).parent / f"format_{number}.zip", tmp_path / "lake")
    for layer in lost:
        shutil.rmtree(tmp_path / "lake" / layer, ignore_errors=layer == "issued_forecasts")
    if lost:
        assert epf("repair").code == 0
    lake = Lake.open(tmp_path / "lake")
    for table, (column, rows, total) in tables.items():
        assert query(lake, f"SELECT count(*), sum({column}) FROM {table}") == [(rows, pytest.approx(total, abs=1e-3))]


def test_a_rerun_on_format_1_refits_only_older_code_and_its_models_load(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "format_1.zip", tmp_path / "lake")
    lake = Lake.open(tmp_path / "lake")
    first, last = date(2024, 3, 2), date(2024, 3, 31)
    assert load_model("home", "naive_day", last, lake.root) is None  # it learns nothing
    assert backfill(lake, ["naive_day"], first, last) == {"naive_day": []}
    # The lake holds the first version of the ensemble, whose forecasts differ.
    assert backfill(lake, ["team"], last, last) == {"team": [last]}
    assert backfill(lake, ["team"], last, last) == {"team": []}


def test_three_mornings_and_evenings_of_format_2_keep_their_track_record_and_are_not_refitted(tmp_path):
    """The lake holds the records of the baselines, and the issues of all methods. That release gave these figures."""
    shutil.unpack_archive(Path(__file__).parent / "format_2_evenings.zip", tmp_path / "lake")
    lake = Lake.open(tmp_path / "lake")
    record = "SELECT days, round(mae, 4), round(coverage_80, 4) FROM track_record WHERE method = 'team' ORDER BY ALL"
    assert query(lake, record) == [(1, 16.4118, 0.4583), (2, 10.3065, 0.7292), (3, 9.7185, 0.75)]
    assert query(lake, "SELECT (SELECT count(*) FROM issued_forecasts), count(*) FROM issued_outlook") == [(216, 1152)]
    assert query(lake, "SELECT max(delivery_day), bool_or(provisional) FROM forecasts") == [(date(2024, 3, 4), True)]
    assert query(lake, "FROM stale_days") == []
    methods = ["naive_day", "naive_week"]
    assert backfill(lake, methods, date(2024, 2, 25), date(2024, 3, 4)) == {name: [] for name in methods}


def test_reading_leaves_the_format_alone_and_the_first_write_raises_it(tmp_path, epf):
    shutil.unpack_archive(Path(__file__).parent / "format_1.zip", tmp_path / "lake")
    marker = tmp_path / "lake" / "lake.json"
    assert (epf("status").code, epf("forecast", "home").code) == (0, 0)
    assert '"format_version": 1' in marker.read_text()
    assert epf("retire", "home", "naive_day").code == 0
    assert f'"format_version": {FORMAT_VERSION}' in marker.read_text()


def test_a_market_whose_weather_began_in_format_2_keeps_its_places(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "format_2.zip", tmp_path / "lake")
    lake = Lake.at(tmp_path / "lake")
    lake.config_file.write_text("[markets.dk1]\n[markets.ee]\n")
    write_weather_deliveries(lake, "dk1", [])

    def places():
        return {place.name for market in read_config(lake).markets.values() for place in market.places}

    assert places() & {"Thisted", "Aars", "Aseri", "Viru"} == {"Thisted", "Viru"}
    write_weather_deliveries(Lake.open(lake.root), "ee", [])
    assert places() & {"Thisted", "Aars", "Aseri", "Viru"} == {"Thisted", "Viru"}
    add_market(lake, "dk1", places_edition=2)
    assert places() & {"Thisted", "Aars"} == {"Aars"}
