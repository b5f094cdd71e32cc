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
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from epf_pipeline.features.issues import IssuedSeries
from epf_pipeline.features.plausibility import set_aside
from epf_pipeline.markets.config import build_market
from epf_pipeline.markets.series import LOADS
from epf_pipeline.studies.europe import EuropeFiles

FIRST = date(2022, 1, 1)
EVERY = 9
"""One day in so many is spoilt at a time, until each has had its turn."""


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
    first, last = (
        (date(2022, 2, 1), date(2023, 12, 31)) if options.chosen_on else (date(2024, 1, 1), date(2025, 12, 31))
    )
    loads = pd.read_parquet(folder / "market/load_forecast_hourly.parquet")
    zones = list(loads)[not options.chosen_on :: 2]
    days, stopped = Counter[str](), Counter[str]()

    inputs = [(zone, "load_forecast", loads[zone]) for zone in zones]
    for zone, name, values in [*inputs, *other_inputs(folder, zones, not options.chosen_on)]:
        market = build_market(zone.lower(), {})
        if isinstance(values, pd.DataFrame):
            grid = IssuedSeries(market, values, FIRST, last).grid(0)
        else:  # the cleaning takes a load of zero for a placeholder
            grid = market.clock.to_grid(values.where(values != 0) if name in LOADS else values, FIRST, last)
        rows = [row for row in np.flatnonzero(np.isfinite(grid).all(axis=1)) if row >= (first - FIRST).days]
        flaws = set_aside(market, name, grid.copy(), FIRST).flaws
        kind = "real load" if name in LOADS else "real, other inputs"
        days[kind] += len(rows)
        stopped[kind] += len(flaws.keys() & rows)
        sound = [row for row in rows if row not in flaws]
        spoilt = {"halved": grid / 2, "doubled": grid * 2, "flat": grid.mean(axis=1, keepdims=True)}
        for (kind, wrong), offset in product(spoilt.items(), range(EVERY) if name in LOADS else ()):
            chosen, changed = sound[offset::EVERY], grid.copy()
            changed[chosen] = wrong[chosen]
            days[f"{kind} load"] += len(chosen)
            stopped[f"{kind} load"] += len(set_aside(market, name, changed, FIRST).flaws.keys() & chosen)
    for kind in days:
        print(f"{kind:20} {stopped[kind]:7,} of {days[kind]:7,} days stopped")


if __name__ == "__main__":
    main()
