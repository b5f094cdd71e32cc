"""The live study, on made-up files in which the peer's error at each lead is known."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.errors import InputError, MissingDataError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.studies import live
from epf_pipeline.studies.europe import EuropeFiles
from epf_pipeline.studies.study import Request
from epf_pipeline_tests.simulated import demo_series, issues_of

BEGINS, FIRST = date(2025, 10, 20), date(2025, 12, 20)


@pytest.fixture
def folder(tmp_path):
    series = demo_series(BEGINS, live.LAST + 7 * DAY)
    mornings = days_between(BEGINS + 10 * DAY, live.LAST)

    def issued(values, column):
        rows = issues_of(live.MARKET, "", values, mornings)
        late = rows.assign(issued_at=rows["issued_at"] + pd.Timedelta(minutes=121), value=-9999.0)
        names = {"period_start": "time_utc", "issued_at": "issued_utc", "value": column}
        return pd.concat([rows, late]).rename(columns=names)

    files = {
        "market/prices_hourly": series["price"].rename_axis("time_utc").to_frame("FI"),
        "market/wind_solar_forecast_hourly": series["wind_forecast"]
        .rename_axis("time_utc")
        .to_frame("FI.wind_onshore"),
        "weather/fi_wind_power_as_issued": issued(series["wind_forecast"], "wind_mw"),
        "peers/fi_nordpool_predict_fi": issued(series["price"] + 1, "forecast"),
    }
    for name, table in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        table.to_parquet(tmp_path / f"{name}.parquet")
    return tmp_path


def test_each_lead_is_scored_against_the_peers_last_issue_before_the_gate(folder):
    result = live.run(Request(Lake.open(folder / "lake"), data=folder, start=FIRST))
    figures = {(figure.row, figure.metric): figure.value for figure in result.figures}
    peer, ours = ([figures[f"day {days}", metric] for days in range(1, 8)] for metric in ("peer", "ensemble"))
    np.testing.assert_allclose(peer, 1 + 100 * np.arange(7))
    assert max(ours) < 30
    assert figures["day 1", "p"] > 0.99 > 0.01 > figures["day 2", "p"]
    assert figures["all seven", "hours"] == 7 * 12 * 24


def test_a_missing_or_damaged_file_is_named(folder):
    with pytest.raises(MissingDataError, match="has no market/prices_hourly"):
        EuropeFiles.find(folder / "peers")
    (folder / "market" / "prices_hourly.parquet").write_text("not Parquet")
    with pytest.raises(InputError, match=r"prices_hourly\.parquet cannot be read"):
        EuropeFiles.find(folder).prices("FI")
