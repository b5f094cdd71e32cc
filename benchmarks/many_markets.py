"""One market's daily run in a lake of its own, and in a lake with ten markets of twelve years each.

    python benchmarks/many_markets.py FOLDER

The lakes, about 8 GB, are built in FOLDER and reused if they are there.
"""

import os
import shutil
import statistics
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

from measuring import epf, megabytes

from epf_pipeline.chain.ingest.importing import deliver_series
from epf_pipeline.lake.config_file import add_market
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.warehouse import connect
from epf_pipeline.sources.simulation import simulate

METHODS = ["naive_day", "naive_week", "naive_standard", "mean", "empirical", "kalman"]
LAST = date.today() - timedelta(days=6)
FIRST = LAST - timedelta(days=4382)


def add(lake: Lake, name: str) -> None:
    """Through Dagster, so that its history is as large as it would really be."""
    market = add_market(lake, name, timezone="Europe/Berlin", simulated=True, first_day=FIRST, methods=METHODS)
    deliver_series(lake, market, "history", simulate(market, FIRST, LAST))
    epf(lake.root, "run", name, "--start", FIRST, "--end", LAST)


def main(folder: Path) -> None:
    built = Lake.open(folder / "built")
    for number in range(10):
        if not built.folder("metrics", f"market_{number}").exists():
            add(built, f"market_{number}")
        if not (folder / "first").exists():
            shutil.copytree(built.root, folder / "first")
    with tempfile.TemporaryDirectory(dir=folder) as copies:
        alone, crowded = (Lake(shutil.copytree(folder / name, Path(copies) / name)) for name in ("first", "built"))
        os.sync()
        seconds: dict[Lake, list[float]] = {alone: [], crowded: []}
        for day in (LAST + timedelta(days=n) for n in range(1, 6)):
            for lake, times in seconds.items():
                times.append(epf(lake.root, "run", "market_0", "--start", day, "--end", day))
        one, ten = (statistics.median(times) for times in seconds.values())
        print(f"a new day, median of 5: alone {one:.1f} s, among ten {ten:.1f} s, ratio {ten / one:.2f}")

        started = time.perf_counter()
        with connect(crowded) as db:
            rows = db.execute("FROM leaderboard").fetchall()
        print(f"connecting and reading the leaderboard's {len(rows)} rows: {time.perf_counter() - started:.2f} s")
        epf(crowded.root, "sql", "FROM leaderboard", label='epf sql "FROM leaderboard"')
        warehouse = crowded.warehouse_file.stat().st_size / 1e6
        print(f"lake {megabytes(crowded.root):.0f} MB, warehouse {warehouse:.0f} MB")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
