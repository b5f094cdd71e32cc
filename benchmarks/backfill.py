"""Whole backfills through Dagster: `python benchmarks/backfill.py italy`, `ensemble` or `demo`."""

import sys
import tempfile
from pathlib import Path

from measuring import DATA, epf, megabytes

from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.warehouse import connect

ITALY_METHODS = "naive_day,naive_week,empirical,kalman,kalman_weekly,esn"


def show(lake: Path) -> None:
    with connect(Lake.open(lake)) as db:
        db.sql(
            """FROM (SELECT method, count(*) AS retrains, round(sum(fit_seconds)) AS fit_s FROM retrains GROUP BY ALL)
            JOIN (SELECT method, count(*) AS hours FROM forecasts GROUP BY ALL) USING (method) ORDER BY method"""
        ).show()
    print(f"lake {megabytes(lake):.0f} MB, of which Dagster's history {megabytes(lake / 'dagster'):.0f} MB")


def italy(lake: Path) -> None:
    run = "run", "it_pun", "--methods", ITALY_METHODS
    epf(lake, "import", "it_pun", DATA / "gme" / "yearly", label="import 2008-2025")
    epf(lake, *run, "--start", "2010-01-01", "--end", "2021-12-31", label="backfill 2010-2021")
    show(lake)
    epf(lake, *run, "--start", "2010-01-01", "--end", "2021-12-31", label="the same again")
    show(lake)
    epf(lake, *run, "--start", "2022-01-01", "--end", "2022-01-01", label="one more day")


def ensemble(lake: Path) -> None:
    run = "run", "bench_de", "--methods", "ensemble"
    epf(lake, "import", "bench_de", DATA / "benchmark" / "DE.csv")
    # The last day of a quarter is the dearest to run alone, as it replays the most updates.
    epf(lake, *run, "--start", "2016-01-03", "--end", "2017-12-30", label="ensemble and members, 728 days")
    show(lake)
    epf(lake, *run, "--start", "2017-12-31", "--end", "2017-12-31", label="the next day")


def demo(lake: Path) -> None:
    epf(lake, "demo", "--no-ui", label="epf demo --no-ui")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["italy"]:
        with tempfile.TemporaryDirectory() as folder:
            {"italy": italy, "ensemble": ensemble, "demo": demo}[name](Path(folder))
