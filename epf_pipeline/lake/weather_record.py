"""The record of a market's weather by place. Its files lie with the other raw files, but no cleaning reads them."""

from contextlib import AbstractContextManager
from datetime import date, datetime
from pathlib import Path

import pyarrow as pa
from pydantic import BaseModel

from epf_pipeline.lake import raw
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import conformed, read_record, write_record
from epf_pipeline.lake.raw import Delivery


class WeatherRequest(BaseModel):
    """What a reply answers, which it does not say itself. It is the `options` of a downloaded delivery."""

    variable: str
    points: list[str]
    first: date
    last: date
    gaps: list[date] = []
    """The days from `first` to `last` that the reply does not have whole."""
    run: datetime | None = None
    """The start of the model's run, if the reply is a single one. It is then one issue, for the day `first`."""


def weather_lock(lake: Lake, market: str) -> AbstractContextManager[None]:
    return lake.lock("weather_record", market)


def weather_record_file(lake: Lake, market: str) -> Path:
    return lake.folder("raw", market) / "weather.parquet"


def read_weather_deliveries(lake: Lake, market: str) -> list[Delivery]:
    table = read_record(weather_record_file(lake, market))
    return [] if table is None else [Delivery(**row) for row in conformed(table, raw.SCHEMA).to_pylist()]


def write_weather_deliveries(lake: Lake, market: str, deliveries: list[Delivery]) -> None:
    """The caller holds `weather_lock`."""
    write_record(weather_record_file(lake, market), pa.Table.from_pylist([vars(row) for row in deliveries], raw.SCHEMA))
