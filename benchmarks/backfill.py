"""Whole backfills through Dagster: `python benchmarks/backfill.py every_method` or `demo`."""

import sys
import tempfile
from pathlib import Path

from measuring import DATA, epf, megabytes

from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.warehouse import connect
from epf_pipeline.methods.registry import Registry


def show(lake: Path) -> None:
    with connect(Lake.open(lake)) as db:
        db.sql(
            """FROM (SELECT method, count(*) AS retrains, round(sum(fit_seconds)) AS fit_s FROM retrains GROUP BY ALL)
            JOIN (SELECT method, count(*) AS hours FROM forecasts GROUP BY ALL) USING (method) ORDER BY method"""
        ).show(max_rows=100)
    print(f"lake {megabytes(lake):.0f} MB, of which Dagster's history {megabytes(lake / 'dagster'):.0f} MB")


def every_method(lake: Path) -> None:
    methods = ",".join(name for name in Registry().entries if name != "chronos")  # which would take hours
    epf(lake, "import", "it_pun", DATA / "gme" / "yearly")
    epf(lake, "run", "it_pun", "--methods", methods, "--start", "2010-01-01", "--end", "2021-12-31", label="2010-2021")
    show(lake)


def demo(lake: Path) -> None:
    epf(lake, "demo", "--no-ui", label="epf demo --no-ui")
    show(lake)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["demo"]:
        with tempfile.TemporaryDirectory() as folder:
            {"every_method": every_method, "demo": demo}[name](Path(folder))
