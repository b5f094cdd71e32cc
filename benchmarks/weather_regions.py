"""What many places are worth, on France: `python benchmarks/weather_regions.py [METHOD [FIRST LAST]]`.

The weather is ARPEGE's 10 m wind and daily mean radiation for the 13 regions, through `epf fetch --weather-file`.
It is the run of the delivery day itself, given the issue time of the morning before, so every figure with weather
flatters. The single place is the region of the preset's load centre, or the one that has the most wind power.
"""

import sys
import tempfile
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import DATA

from epf_pipeline.chain.ingest.weather_shelf import import_weather
from epf_pipeline.chain.weather import update_weather
from epf_pipeline.engine.backtest import backtest
from epf_pipeline.features.build import build_features
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import read_issues
from epf_pipeline.markets.config import build_market
from epf_pipeline.methods.registry import Registry

# region: its wind and its solar capacity in 2022, in GW, as a model's rough estimates
CAPACITIES = {
    "Auvergne-Rhône-Alpes": (0.7, 1.8),
    "Bourgogne-Franche-Comté": (1.0, 0.6),
    "Bretagne": (1.2, 0.4),
    "Centre-Val de Loire": (1.5, 0.8),
    "Corse": (0.02, 0.2),
    "Grand Est": (4.5, 1.1),
    "Hauts-de-France": (5.7, 0.4),
    "Normandie": (1.0, 0.3),
    "Nouvelle-Aquitaine": (1.6, 3.9),
    "Occitanie": (1.6, 3.1),
    "Pays de la Loire": (1.2, 0.9),
    "Provence-Alpes-Côte d'Azur": (0.1, 1.9),
    "Île-de-France": (0.1, 0.2),
}
CHOICES = {
    "prices alone": [],
    "Île-de-France": ["Île-de-France"],
    "Hauts-de-France": ["Hauts-de-France"],
    "13 regions": list(CAPACITIES),
}


def weather_table() -> pd.DataFrame:
    table = pd.read_parquet(DATA / "europe" / "weather" / "fr_arpege_same_day.parquet")
    table = table.rename(
        columns={"site": "place", "time_utc": "time", "shortwave_radiation_day_mean": "daily_radiation"}
    )
    delivery_day = table["time"].dt.tz_convert("Europe/Paris").dt.tz_localize(None).dt.floor("D")
    return table.assign(issued=(delivery_day - pd.Timedelta(hours=18)).dt.tz_localize("UTC"))


def hourly_errors(method: str, first: date, last: date, regions: list[str], folder: Path) -> pd.Series:
    table = weather_table()
    centres = table.groupby("place")[["latitude", "longitude"]].first().astype(float)
    places = [
        {"name": region, "role": role, "weight": weight, **centres.loc[region]}
        for region in regions
        for role, weight in zip(("onshore_wind", "sun"), CAPACITIES[region], strict=True)
    ]
    market, lake = build_market("fr", {"places": places}), Lake.open(folder)
    if places:
        table.to_parquet(folder / "regions.parquet")
        import_weather(lake, market, folder / "regions.parquet")
        update_weather(lake, market)
    prices = pd.read_parquet(DATA / "europe" / "market" / "prices_hourly.parquet")["FR"].astype(float)
    features = build_features(market, {"price": prices}, None, read_issues(lake, "fr", "weather"))
    forecast = backtest(Registry()[method], features, first, last).hourly(market.clock)
    return (forecast - prices.reindex(forecast.index)).abs()


if __name__ == "__main__":
    method = sys.argv[1] if sys.argv[1:] else "ensemble"
    first, last = map(date.fromisoformat, sys.argv[2:] or ["2023-04-08", "2024-04-06"])
    errors = {}
    for label, regions in CHOICES.items():
        with tempfile.TemporaryDirectory() as scratch:
            errors[label] = np.mean(hourly_errors(method, first, last, regions, Path(scratch)).to_numpy())
        print(f"{label:<16} MAE {errors[label]:6.2f} {errors[label] / errors['prices alone'] - 1:+7.1%}", flush=True)
