"""The two Italian studies on real prices, with their grids cut down, and their methods in hard years."""

from datetime import date

import numpy as np
import pytest

from epf_pipeline.cli.app import main
from epf_pipeline.evaluation.scores import mae
from epf_pipeline.evaluation.validation import Period
from epf_pipeline.methods.papers.echo_state import EchoState
from epf_pipeline.methods.papers.pooled_hours import HourlyNetwork
from epf_pipeline.methods.registry import Registry
from epf_pipeline.studies.papers import italy_north, italy_pun
from epf_pipeline.studies.presentation import page
from epf_pipeline.studies.study import Request, load_study_data


def imported(lake, market, *arguments):
    with pytest.raises(SystemExit) as finished:
        main(["import", market, *map(str, arguments), "--lake", str(lake.root)])
    assert not finished.value.code


def workbooks(real_data, years):
    return [path for year in years for path in (real_data / "gme" / "yearly").glob(f"*{year}*")]


def figures_of(result, table):
    return {(figure.row, figure.metric): figure for figure in result.figures if figure.table.startswith(table)}


@pytest.mark.parametrize(("study", "market"), [("italy-pun", "it_pun"), ("italy-north", "it_nord"), ("pv", "pv")])
def test_without_data_a_study_says_what_to_import(epf, study, market):
    finished = epf("study", study)
    assert finished.code == 1
    assert f"epf import {market} " in finished.err


def test_the_pun_study_reproduces_the_papers_linear_models(lake, real_data, monkeypatch):
    imported(lake, "it_pun", *workbooks(real_data, range(2010, 2014)))
    grid = {"size": (20, 30), "spectral_radius": (0.5,), "leak": (0.5, 1.0), "ridge": (1.0, 10.0)}
    monkeypatch.setattr(italy_pun, "ESN_GRID", grid)
    monkeypatch.setattr(italy_pun, "Registry", lambda: small_networks(Registry()))
    result = italy_pun.run(Request(lake))
    errors = figures_of(result, "Table 4")
    for (row, _), figure in errors.items():
        if row.endswith(("naive_day", "empirical")):
            assert figure.value == pytest.approx(figure.published, abs=0.05)
    assert len(errors) == 48
    assert errors["2011-2013 kalman_weekly", "MAE"].value <= 7.51
    assert all(figure.value < 0.05 for (row, _), figure in figures_of(result, "Wilcoxon").items() if "naive" in row)
    assert np.isfinite([figure.value for figure in result.figures]).all()
    # With a parameter fixed at its only value, the search is the whole search.
    sensitivity = figures_of(result, "Table 3")
    chosen = sensitivity["esn_static, unscaled: spectral_radius", "lowest"].value
    assert chosen in [sensitivity["esn_static, unscaled: size", end].value for end in ("lowest", "highest")]


def small_networks(registry):
    registry.entries["esn"] = type(registry.entries["esn"])(EchoState(size=20, reservoirs=1), "")
    return registry


def test_moving_window_svr_meets_its_targets_on_nord(lake, real_data, monkeypatch):
    imported(lake, "it_nord", *workbooks(real_data, range(2019, 2022)))
    load = ("--time", "ORAINI", "--series", "load_forecast=DAY_AHEAD_TOTAL_LOAD_MW_NORD")
    imported(lake, "it_nord", real_data / "other" / "df_load_entsoe.csv", *load)
    imported(lake, "it_nord", real_data / "weather" / "open-meteo-2018-2025.csv")
    monkeypatch.setitem(italy_north._REGRESSORS, "mlp", HourlyNetwork(epochs=2))
    for name, value in {"_UNTUNED": {}, "_WINDOW_MONTHS": (1, 3, 5), "search_figures": lambda *_: []}.items():
        monkeypatch.setattr(italy_north, name, value)
    result = italy_north.run(Request(lake))
    errors = figures_of(result, "Day-ahead")
    assert errors["May 2020, moving, 3 months", "MAPE"].value <= 31.5
    assert errors["May 2021, moving, 1 month", "MAPE"].value <= 17.0
    assert errors["June 2021, moving, 1 month", "MAPE"].value <= 8.1
    assert ("5 months", "May 2019") not in figures_of(result, "MAPE of svr")
    assert "svr, with temperature" in page("italy-north", "", result)


@pytest.mark.parametrize(
    ("market", "first", "last"),
    [("it_pun", date(2022, 1, 1), date(2022, 12, 31)), ("de_lu", date(2023, 7, 1), date(2024, 6, 30))],
)
def test_methods_beat_the_mean_through_the_crisis_and_negative_prices(lake, real_data, market, first, last):
    files = workbooks(real_data, (2021, 2022)) if market == "it_pun" else (real_data / "energy_charts").glob("*.tar.gz")
    imported(lake, market, *files)
    data, registry = load_study_data(lake, market, first, last, ""), Registry()
    period = Period(data.features(), data.market.clock, data.actual, first, last)
    worst = mae(period.actual, period.forecast(registry["mean"]))
    for name in ("empirical", "kalman", "kalman_weekly", "esn", "linear", "svr", "mlp"):
        forecast = period.forecast(registry[name])
        assert np.isfinite(forecast).all(), name
        assert mae(period.actual, forecast) < worst, name
