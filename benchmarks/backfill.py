"""Whole backfills through Dagster: `python benchmarks/backfill.py italy`, `every_method` or `demo`."""

import sys
import tempfile
from pathlib import Path

from measuring import DATA, epf, megabytes

from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.warehouse import connect
from epf_pipeline.methods.registry import Registry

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


def every_method(lake: Path) -> None:
    methods = ",".join(Registry().entries)
    epf(lake, "import", "it_pun", DATA / "gme" / "yearly")
    epf(lake, "run", "it_pun", "--methods", methods, "--start", "2010-01-01", "--end", "2021-12-31", label="2010-2021")
    show(lake)


def demo(lake: Path) -> None:
    epf(lake, "demo", "--no-ui", label="epf demo --no-ui")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["italy"]:
        with tempfile.TemporaryDirectory() as folder:
            {"italy": italy, "every_method": every_method, "demo": demo}[name](Path(folder))
