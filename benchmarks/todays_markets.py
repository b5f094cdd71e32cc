"""The ensemble's errors on today's markets, through the Python API: `python benchmarks/todays_markets.py PART...`.

The parts are weather, quarter_hours and risks. docs/accuracy.md has their results.
"""

import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import DATA, epf

from epf_pipeline import backtest, score
from epf_pipeline.chain.forecasts import actuals
from epf_pipeline.engine import backtest as backtests
from epf_pipeline.features.build import build_features
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.config import build_market
from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.methods.registry import Registry

LEVELS = (0.05, 0.1, 0.25, 0.75, 0.9, 0.95)
SHOWN = ["mae", "coverage_50", "coverage_80", "coverage_90"]
QUARTER_HOURS_BEGIN = pd.Timestamp("2025-10-01", tz="Europe/Berlin")


@cache
def europe(file: str) -> pd.DataFrame:
    return pd.read_parquet(DATA / "europe" / f"{file}.parquet").astype(float)


def prices(zone: str) -> pd.Series:
    return europe("market/prices_hourly")[zone].dropna().rename("price")


def weather() -> None:
    reanalysis, exaa = europe("weather/de_reanalysis_mean"), europe("market/exaa_prices_hourly")["DE_LU"]
    cases = {
        "prices alone": pd.DataFrame(),
        "reanalysis": reanalysis,
        "reanalysis from 2023-10-01": reanalysis["2023-10-01":],
        "EXAA as early_price": exaa.to_frame("early_price"),
    }
    for label, inputs in cases.items():
        data, series = prices("DE_LU").to_frame().assign(**inputs), {name: {"lag": 0} for name in inputs}
        result = backtest(data, "2024-01-01", "2024-12-31", market="de_lu", series=series)
        print(f"DE-LU 2024, {label:<28} MAE {score(result, battery=None)['mae']:.3f}", flush=True)
    print(f"DE-LU 2024, {'EXAA by itself':<28} MAE {(exaa - result['actual']).abs().mean():.3f}")


def quarter_hours() -> None:
    def scored(market: str, hours: pd.Series, quarters: pd.Series, first: str, last: str) -> pd.Series:
        data = pd.concat([hours[hours.index < QUARTER_HOURS_BEGIN], quarters[quarters.index >= QUARTER_HOURS_BEGIN]])
        return score(backtest(data, first, last, market=market, minutes=15, quantiles=LEVELS), battery=None)[SHOWN]

    with tempfile.TemporaryDirectory() as scratch:
        epf(Path(scratch), "import", "de_lu", *(DATA / "energy_charts").glob("*.tar.gz"))
        german = (
            actuals(Lake.open(Path(scratch)), build_market("de_lu", {}), minutes).dropna() for minutes in (60, 15)
        )
        print(f"DE-LU 2026\n{scored('de_lu', *german, '2026-01-01', '2026-08-23').round(3)}", flush=True)
    others = {
        zone: scored(zone.lower(), prices(zone), quarters.dropna(), "2025-10-01", "2025-12-31")
        for zone, quarters in europe("market/prices_15min").items()
        if zone != "DE_LU" and zone.lower() in PRESETS
    }
    table = pd.DataFrame(others).T
    print(f"October to December 2025\n{table.round(3).to_string()}")
    print(f"mean of {len(table)} zones\n{table.mean().round(3)}")


def risks() -> None:
    market, first, last = build_market("de_lu", {}), *pd.to_datetime(["2025-01-01", "2025-12-31"]).date
    run = backtests.backtest(Registry()["ensemble"], build_features(market, {"price": prices("DE_LU")}), first, last)
    actual, bands = market.clock.to_grid(prices("DE_LU"), first - pd.Timedelta(days=28), last), run.part("block_bands")
    for block, (label, hours) in enumerate({"baseload": slice(0, 24), "peak": slice(8, 20)}.items()):
        mean = actual[28:, hours].mean(axis=1)
        inside = [np.mean((bands[:, block, low] <= mean) & (mean <= bands[:, block, 6 - low])) for low in (2, 1, 0)]
        print(f"DE-LU 2025, {label} inside the 50, 80 and 90 % intervals: {np.round(inside, 3)}")
    negative = (actual < 0).astype(float)
    share = pd.DataFrame(negative).rolling(28).mean().shift().to_numpy()[28:]
    for label, chance in {"ensemble": run.part("negative_chance"), "share of the last 28 days": share}.items():
        print(f"DE-LU 2025, Brier score of negative prices, {label}: {np.mean((chance - negative[28:]) ** 2):.4f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["weather", "quarter_hours", "risks"]:
        globals()[part]()
