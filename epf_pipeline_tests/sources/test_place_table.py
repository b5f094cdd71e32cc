"""`--weather-file`: its units, the ways to save it, and its limits."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from epf_pipeline.chain.ingest.weather_shelf import import_weather, local_weather
from epf_pipeline.errors import InputError
from epf_pipeline.lake.weather_record import read_weather_deliveries
from epf_pipeline.sources.formats import limits
from epf_pipeline.sources.weather.place_table import read_place_table
from epf_pipeline_tests.sources.made_up import market, workbook

PLACES = [{"name": name, "latitude": 54, "longitude": 8, "role": "onshore_wind"} for name in ("Hill", "Bay")]
MARKET = market("mine", timezone="Europe/Berlin", places=PLACES)
IN_KMH = pd.read_csv(Path(__file__).parent / "tables" / "place_wind_kmh.csv")
WIND = "wind_speed_100m"
TABLE = IN_KMH.assign(**{WIND: (IN_KMH[WIND] / 3.6).round(2)})


def wind_in(content):
    (weather,) = read_place_table(content.encode() if isinstance(content, str) else content, MARKET, is_new=True)
    assert str(weather.starts[0]) == "2025-01-15T00:00:00"
    return weather.values.ravel()


def test_wind_in_kmh_is_refused_until_its_header_tells_the_unit():
    with pytest.raises(InputError, match=r"looks like km/h.*'wind_speed_100m \(km/h\)'"):
        wind_in(IN_KMH.to_csv())
    np.testing.assert_allclose(wind_in(IN_KMH.to_csv().replace(WIND, f"{WIND} (km/h)")), IN_KMH[WIND] / 3.6)
    np.testing.assert_allclose(wind_in(IN_KMH.to_csv().replace(WIND, f"{WIND} (m/s)")), IN_KMH[WIND])


def test_a_real_storm_passes():
    storm = TABLE[:48].assign(**{WIND: np.linspace(14, 36, 48)})
    np.testing.assert_allclose(wind_in(storm.to_csv()), storm[WIND])


@pytest.mark.parametrize(
    "content",
    [
        ("Wind forecast\n" + TABLE.to_csv(sep=";", decimal=",", index=False)).encode("utf-16"),
        TABLE.assign(time=pd.to_datetime(TABLE["time"]).dt.tz_convert("Asia/Tokyo")).to_parquet(),
        workbook(Notes=[["none"]], Data=[[name.upper() for name in TABLE], *TABLE.to_numpy().tolist()]),
    ],
    ids=["a spreadsheet's text", "Parquet", "a workbook"],
)
def test_any_way_to_save_it_gives_the_same_values(content):
    np.testing.assert_allclose(wind_in(content), TABLE[WIND])


def test_a_small_parquet_file_does_not_fill_the_memory():
    def parquet(rows, text):
        column, stream = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), [text]), pa.BufferOutputStream()
        pq.write_table(pa.table(dict.fromkeys(["time", "issued", "place"], column)), stream, store_schema=False)
        return stream.getvalue().to_pybytes()

    with pytest.raises(InputError, match="limit of 2,000,000 rows"):
        wind_in(parquet(limits.ROWS + 1, "x"))
    copies = parquet(20_000, "x" * 10_000)
    tracemalloc.start()
    with pytest.raises(InputError, match="has no weather"):
        wind_in(copies)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * limits.MB


def test_a_stored_table_outlasts_a_new_limit(lake, tmp_path, monkeypatch):
    TABLE.to_csv(tmp_path / "own.csv")
    import_weather(lake, MARKET, tmp_path / "own.csv")
    monkeypatch.setattr(limits, "ROWS", 5)
    (weather,) = local_weather(read_weather_deliveries(lake, "mine")[0], IN_KMH.to_csv().encode(), MARKET)
    np.testing.assert_allclose(weather.values.ravel(), IN_KMH[WIND])
    with pytest.raises(InputError, match="limit of 5 rows"):
        import_weather(lake, MARKET, tmp_path / "own.csv")
