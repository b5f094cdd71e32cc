"""The studies `benchmark` and `quantiles`, on made-up files in the benchmark's layouts."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.errors import ConfigError, InputError, MissingDataError
from epf_pipeline.lake.retrains import current_retrains
from epf_pipeline.studies import benchmark, quantiles
from epf_pipeline.studies.benchmark_sets import SETS
from epf_pipeline.studies.study import Request
from epf_pipeline_tests.simulated import demo_series

FIRST, START, LAST = date(2018, 11, 1), date(2018, 12, 15), date(2018, 12, 24)


@pytest.fixture(scope="module")
def data():
    series = demo_series(date(2018, 10, 30), date(2018, 12, 26))
    columns = {"Price": "price", "Grid load forecast": "load_forecast", "Wind power forecast": "wind_forecast"}
    table = pd.DataFrame({label: series[name] for label, name in columns.items()})
    return table.tz_localize(None).loc[str(FIRST) : str(LAST)].rename_axis("Date")


@pytest.fixture
def request_(lake, data, tmp_path, epf):
    data.to_csv(tmp_path / "NP.csv")
    assert epf("import", "bench_np", tmp_path / "NP.csv").code == 0
    return Request(lake, start=START)


def stored(lake, market, method, part="hourly"):
    retrains = current_retrains(lake, market, method, START, LAST)
    return np.array([retrains[day].grids[part] for day in sorted(retrains)])


def published_file(path, prices):
    pd.DataFrame({"Real price": prices, "LEAR 56": prices + 2, "DNN Ensemble": prices - 500}).to_csv(path)
    return path


def by_cell(result):
    return {(figure.row, figure.metric): figure for figure in result.figures}


def test_both_studies_score_the_stored_forecasts(request_, data, tmp_path, monkeypatch):
    lake, folder = request_.lake, tmp_path / "published"
    folder.mkdir()
    published_file(folder / "another market.csv", data["Price"] + 1)
    published_file(folder / "this market.csv", data["Price"])
    actual = data.loc[str(START) :, "Price"].to_numpy().reshape(-1, 24)

    result = benchmark.run(replace(request_, published=folder))

    cells, lear = by_cell(result), stored(lake, "bench_np", "lear_56")
    assert cells["lear_56", "MAE"].value == pytest.approx(np.abs(lear - actual).mean())
    assert cells["lear_56", "MAE"].published == 2
    assert cells["lear_56", "gap"].value == pytest.approx(np.abs(lear - actual - 2).mean())
    assert cells["ensemble", "p against DNN Ensemble"].value < 0.01
    best = cells["ensemble", "% below best published"].value
    assert best == pytest.approx(100 * (1 - cells["ensemble", "MAE"].value / 2))
    assert ("NBEATSx", "MAE") not in cells
    assert any("not the paper's test days" in note for note in result.notes)

    monkeypatch.setitem(SETS, "bench_np", replace(SETS["bench_np"], test_days=10))
    cells = by_cell(benchmark.run(Request(lake)))
    assert cells["lear", "MAE"].published == 1.738
    gain = 100 * (1 - cells["ensemble", "MAE"].value / 1.58)
    assert cells["ensemble", "% below best published"].value == pytest.approx(gain)

    cells = by_cell(quantiles.run(replace(request_, market="bench_np")))
    levels = stored(lake, "bench_np", "ensemble", "quantiles").reshape(10, 24, 99)
    inside = (levels[..., 9] <= actual) & (actual <= levels[..., 89])
    assert cells["80 %", "coverage %"].value == pytest.approx(100 * inside.mean())
    assert cells["ensemble", "days"].value == 10
    assert ("quarter-hour forecast", "MAE") not in cells


def test_quarter_hours_are_scored_where_a_market_has_them(lake, tmp_path, epf):
    hourly = demo_series(FIRST, LAST)["price"]
    times = pd.date_range(hourly.index[0], periods=4 * len(hourly), freq="15min", name="time")
    sawtooth = np.tile([300, 100, -100, -300], len(hourly))
    pd.Series(hourly.to_numpy().repeat(4) + sawtooth, times, name="price").to_csv(tmp_path / "prices.csv")
    assert (
        epf("import", "own", tmp_path / "prices.csv", "--timezone", "Europe/Berlin", "--series", "price=price").code
        == 0
    )

    cells = by_cell(quantiles.run(Request(lake, "own", START)))

    assert cells["hourly forecast, repeated", "MAE"].value == pytest.approx(200, abs=2)
    assert cells["quarter-hour forecast", "MAE"].value < 60
    assert cells["quarter-hour forecast", "p"].value < 0.01


def test_an_empty_lake_or_a_foreign_market_gets_the_mend(lake):
    with pytest.raises(MissingDataError, match=r"epf import bench_np NP\.csv"):
        benchmark.run(Request(lake))
    with pytest.raises(MissingDataError, match=r"epf import bench_de_2020 DE_2015_2020\.csv"):
        quantiles.run(Request(lake))
    with pytest.raises(ConfigError, match="bench_pjm"):
        benchmark.run(Request(lake, "it_pun"))


def test_bad_options_are_refused_before_any_fit(request_, data, tmp_path):
    with pytest.raises(MissingDataError, match="ends on 2018-12-24"):
        benchmark.run(replace(request_, start=date(2019, 1, 1)))
    (tmp_path / "empty.csv").touch()
    faults = {
        "cannot be read as CSV": tmp_path / "empty.csv",
        "holds no published forecasts": tmp_path / "NP.csv",
        "has the prices of bench_np": published_file(tmp_path / "FR.csv", data["Price"] + 1),
        "they cover": published_file(tmp_path / "short.csv", data["Price"][:-5]),
        r"gap\.csv, line 5": published_file(tmp_path / "gap.csv", data["Price"].where(np.arange(len(data)) != 3)),
    }
    for message, path in faults.items():
        with pytest.raises(InputError, match=message):
            benchmark.run(replace(request_, published=path))
    assert not current_retrains(request_.lake, "bench_np", "naive_week", START, LAST)
