import json

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.studies.papers import pv
from epf_pipeline.studies.study import Request


def import_plant(epf, path, time, power, irradiance, temperature, market="pv", suffix="_forecast"):
    series = {"power": power, f"irradiance{suffix}": irradiance, f"temperature{suffix}": temperature}
    options = [part for name, column in series.items() for part in ("--series", f"{name}={column}")]
    assert epf("import", market, path, "--target", "power", "--timezone", "UTC", "--time", time, *options).code == 0


@pytest.fixture
def made_up_plant(tmp_path):
    """Five months of a plant that gives 4 kW for each W/m², under clouds that change from day to day."""
    hours = pd.date_range("2024-01-01", "2024-05-31 23:00", freq="h")
    clear = np.maximum(0, -np.cos(hours.hour.to_numpy() * np.pi / 12) - 0.01)
    sun = (1000 * clear * np.random.default_rng(0).uniform(0.1, 1, len(hours) // 24).repeat(24)).round()
    columns = {"time": hours, "mw": 0.004 * sun, "sun": sun, "panel": 5 + hours.day_of_year / 10}
    pd.DataFrame(columns).to_csv(tmp_path / "plant.csv", index=False, float_format="%.3f")
    return tmp_path / "plant.csv", *columns


def test_a_plant_runs_through_the_ordinary_chain(epf, made_up_plant):
    import_plant(epf, *made_up_plant)
    assert epf("run", "pv", "--start", "2024-05-25", "--end", "2024-05-31", "--methods", "linear,svr").code == 0
    query = """
        select method, count(*) as hours, avg(abs(forecast - actual)) as mae, min(forecast) as least
        from forecasts where method in ('linear', 'svr') group by 1 order by 1
    """
    linear, svr = json.loads(epf("sql", query, "--format", "json").out)
    assert linear["hours"] == svr["hours"] == 7 * 24
    assert linear["mae"] < 1e-6
    assert svr["mae"] < 0.05
    assert svr["least"] >= 0


def test_the_study_takes_any_plant_and_measured_weather(epf, lake, made_up_plant, monkeypatch):
    import_plant(epf, *made_up_plant, market="roof", suffix="")
    monkeypatch.setattr(pv, "_MLP_GRID", {"batch_size": [64]})
    result = pv.run(Request(lake, market="roof"))
    figures = {(figure.table, figure.row, figure.metric): figure.value for figure in result.figures}
    assert figures["k-fold validation, 5 folds", "linear", "mean NMAE"] < 1e-6
    assert figures["svr in the last full month, May 2024", "static", "NMAE"] < 0.1
    assert any(row.startswith("svr, worst") and row.endswith("epsilon 10") for _, row, _ in figures)


def test_the_real_plant_is_within_the_error_of_the_thesis(epf, lake, real_data, monkeypatch):
    columns = ("datetime", "pv_power_mw", "irradiance_Wm-2", "panel_temp_C")
    import_plant(epf, real_data / "pv" / "pv_train_set4.csv", *columns)
    monkeypatch.delitem(pv._REGRESSORS, "mlp")
    monkeypatch.setattr(pv, "_UNTUNED", {})
    monkeypatch.setattr(pv, "search_figures", lambda *_: [])
    errors = {figure.row: figure.value for figure in pv.run(Request(lake)).figures if figure.metric == "mean NMAE"}
    assert errors["svr"] < errors["linear"] <= 1.63
