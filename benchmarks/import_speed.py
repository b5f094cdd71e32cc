"""How fast files are imported and cleaned: `python benchmarks/import_speed.py`.

Imports stand beside what pandas needs merely to load the same files. Times are CPU seconds, but for the
whole command, which is timed on the clock.
"""

import json
import tempfile
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import DATA, epf

from epf_pipeline.chain.ingest.importing import clean_market, import_paths
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.config import build_market

MARKET = build_market("de_lu", {})


def cpu_seconds(action: Callable[[], object]) -> float:
    started = time.process_time()
    action()
    return time.process_time() - started


def imported(lake: Lake, *paths: Path) -> None:
    for refusal in import_paths(lake, MARKET, paths).refused:
        raise SystemExit(refusal)


def workbooks(folder: Path) -> None:
    yearly = DATA / "gme" / "yearly"
    if not yearly.is_dir():
        print("GME's workbooks are skipped: set EPF_TEST_DATA to the folder of real data.")
        return
    epf(folder / "gme", "import", "it_pun", yearly, label="epf import of GME's workbooks 2008-2025")
    baseline = cpu_seconds(lambda: [pd.read_excel(path, engine="calamine") for path in yearly.iterdir()])
    print(f"{'pandas.read_excel of the same':<44} {baseline:7.1f} s")


def growth(folder: Path) -> None:
    def measure(rows: int) -> tuple[float, float]:
        times = pd.date_range("2000-01-01", periods=rows, freq="15min", tz=MARKET.timezone).tz_localize(None)
        path, prices = folder / f"{rows}.csv", np.random.default_rng(0).normal(80, 40, rows).round(2)
        pd.DataFrame({"time": times, "price": prices}).to_csv(path, index=False)
        own = min(cpu_seconds(lambda n=n: imported(Lake.open(folder / f"{rows}-{n}"), path)) for n in range(3))
        return own, cpu_seconds(lambda: pd.read_csv(path, parse_dates=["time"]))

    small, large = measure(50_000), measure(500_000)
    for rows, (own, baseline) in (("50,000", small), ("500,000", large)):
        print(f"{f'CSV of {rows} rows':<44} {own:7.2f} s   pandas.read_csv {baseline:.3f} s")
    print(f"{'ten times the rows cost':<44} {large[0] / small[0]:7.1f} times the time")


def daily_run(folder: Path) -> None:
    def reply(day: date, into: Path) -> Path:
        seconds = MARKET.clock.periods(day, day).as_unit("s").asi8
        into.mkdir(exist_ok=True)
        (into / f"{day}.json").write_text(
            json.dumps({"unix_seconds": seconds.tolist(), "price": (seconds % 97).tolist()})
        )
        return into / f"{day}.json"

    lake, days = Lake.open(folder / "daily"), days_between(date(2008, 1, 1), date(2025, 12, 31))
    imported(lake, *(reply(day, folder / "days") for day in days))
    newest = reply(days[-1] + DAY, folder / "days")
    print(f"{f'one more day after {len(days):,} deliveries':<44} {cpu_seconds(lambda: imported(lake, newest)):7.2f} s")
    print(f"{'cleaning them all':<44} {cpu_seconds(lambda: clean_market(lake, MARKET, force=True)):7.2f} s")
    print(f"{'cleaning when nothing changed':<44} {cpu_seconds(lambda: clean_market(lake, MARKET)):7.3f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (workbooks, growth, daily_run):
            part(Path(scratch))
