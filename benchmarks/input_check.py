"""How often the check of inputs stops a real day, and how often it stops a spoilt load forecast.

    python benchmarks/input_check.py [FOLDER] [--chosen-on]

The limits were chosen on every second zone in 2022 and 2023, which `--chosen-on` shows. By default the other zones
are scored in 2024 and 2025, and so are the inputs that belong to no zone's operator.
"""

import argparse
import os
from collections import Counter
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from epf_pipeline.features.build import build_features
from epf_pipeline.features.table import LaggedSeries
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.config import build_market
from epf_pipeline.studies.europe import EuropeFiles

EVERY = 9
"""One day in so many is spoilt at a time, until each has had its turn."""


def checked(
    zone: str, name: str, values: pd.Series | pd.DataFrame, first: date, last: date
) -> tuple[LaggedSeries, range]:
    """The input as the methods get it, and its rows for the days `first` to `last`."""
    market = build_market(zone.lower(), {"series": {name: {"lag": 0}}})
    prices = {"price": pd.Series(1.0, market.clock.periods(date(2022, 1, 1), last))}
    if isinstance(values, pd.DataFrame):
        table = build_features(market, prices, issues=values.assign(series=name))
    else:
        table = build_features(market, prices | {name: values})
    return table.inputs[name], range(table.row(first), table.row(last + DAY))


def other_inputs(
    folder: Path, zones: list[str], all_kinds: bool
) -> Iterator[tuple[str, str, pd.Series | pd.DataFrame]]:
    for column, values in pd.read_parquet(folder / "market/wind_solar_forecast_hourly.parquet").items():
        zone, kind = str(column).split(".")
        if zone in zones:
            yield zone, f"{kind}_forecast", values
    if not all_kinds:
        return
    files = EuropeFiles(folder)
    yield "DE_LU", "early_price", files.series("market/exaa_prices_hourly.parquet", "DE_LU")
    yield "FI", "wind_forecast", files.issues("weather/fi_wind_power_as_issued.parquet", "wind_mw")
    issued = pd.read_parquet(folder / "weather/fi_other_inputs_as_issued.parquet")
    for name, rows in issued.rename(columns={"time_utc": "period_start", "issued_utc": "issued_at"}).groupby("series"):
        yield "FI", str(name), rows
    names = {"temperature_2m": "temperature", "wind_speed_100m": "wind_speed", "shortwave_radiation": "irradiance"}
    for column, values in pd.read_parquet(folder / "weather/se_reanalysis.parquet").items():
        yield str(column)[:3], names[str(column)[4:]], values
    fuels = pd.read_csv(folder / "fuels_daily.csv", index_col="date", parse_dates=True).tz_localize("CET")
    for column, name in (("ttf_eur_mwh", "gas_price"), ("eua_eur_t", "carbon_price")):
        yield "NL", name, fuels[column].resample("h").ffill().tz_convert("UTC")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=os.environ.get("EPF_TEST_DATA"))
    parser.add_argument("--chosen-on", action="store_true")
    options = parser.parse_args()
    folder = EuropeFiles.find(options.folder).folder
    span = (date(2022, 2, 1), date(2023, 12, 31)) if options.chosen_on else (date(2024, 1, 1), date(2025, 12, 31))
    loads = pd.read_parquet(folder / "market/load_forecast_hourly.parquet")
    zones = list(loads)[not options.chosen_on :: 2]
    days, stopped = Counter[str](), Counter[str]()

    def count(kind: str, series: LaggedSeries, rows: list[int]) -> None:
        days[kind] += sum(bool(series.real[row]) or row in series.flaws for row in rows)
        stopped[kind] += sum(row in series.flaws for row in rows)

    for zone, name, values in other_inputs(folder, zones, not options.chosen_on):
        series, rows = checked(zone, name, values, *span)
        count("real, other inputs", series, list(rows))
    for zone in zones:
        load = loads[zone].where(loads[zone] > 0)  # as the cleaning would
        real, rows = checked(zone, "load_forecast", load, *span)
        count("real load", real, list(rows))
        row_of_hour = (load.index.tz_convert("CET").tz_localize(None) - pd.Timestamp("2022-01-01")).days
        flat = load.groupby(row_of_hour).transform("mean")
        for kind, wrong in {"halved": load / 2, "doubled": load * 2, "flat": flat}.items():
            for offset in range(EVERY):
                chosen = [row for row in rows[offset::EVERY] if real.real[row]]
                spoilt = load.mask(np.isin(row_of_hour, chosen), wrong)
                count(f"{kind} load", checked(zone, "load_forecast", spoilt, *span)[0], chosen)
    for kind in days:
        print(f"{kind:20} {stopped[kind]:7,} of {days[kind]:7,} days stopped")


if __name__ == "__main__":
    main()
