"""A morning with ten live markets, with weather and a week's outlook: `python -m benchmarks.live_morning`.

The services are the tests' imitations, on loopback and with the real ones' limits. The clock is simulated, so the
waits that those limits cause take no time here and are counted apart. The markets run one after another.
"""

import io
import os
import resource
import tempfile
import time as stopwatch
from contextlib import redirect_stdout, suppress
from datetime import date, time
from pathlib import Path
from statistics import median

from benchmarks.measuring import megabytes
from epf_pipeline.cli.app import main as command
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.warehouse import connect
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline_tests.sources.live import CET, LiveServices, simulated_clock
from epf_pipeline_tests.sources.loopback import point_at, serving

MARKETS = ("de_lu", "fr", "nl", "be", "at", "pl", "dk1", "se4", "no2", "fi")
MORNING = date(2025, 11, 18)
HISTORY_FROM = MORNING - 2 * 365 * DAY


def epf(lake: Lake, *arguments: object) -> float:
    started = stopwatch.perf_counter()
    with redirect_stdout(io.StringIO()), suppress(SystemExit):  # the query at the end shows whether the runs worked
        command([*map(str, arguments), "--lake", str(lake.root)])
    return stopwatch.perf_counter() - started


def main(lake: Lake) -> None:
    with (
        simulated_clock(CET.instant(MORNING - DAY, time(8)), tick=True) as clock,
        serving(LiveServices(HISTORY_FROM)) as address,
    ):
        point_at(lake, address)
        os.environ["EPF_OPEN_METEO_KEY"] = "made-up"  # without one, the history of ten markets takes two days
        first_runs = []
        for market in MARKETS:
            epf(lake, "fetch", market, "--start", HISTORY_FROM)
            first_runs.append(epf(lake, "run", market))
        del os.environ["EPF_OPEN_METEO_KEY"]
        print(f"a market's first run: median {median(first_runs):.0f} s", flush=True)

        size, start = megabytes(lake.root), CET.instant(MORNING, time(10, 30))
        clock.move_to(start)
        seconds = [epf(lake, "run", market) for market in MARKETS]
        print(
            f"the morning: {sum(seconds):.0f} s, a market's median {median(seconds):.1f} s, most {max(seconds):.1f} s"
        )
        print(f"with the waits for the services: {(now() - start).total_seconds():.0f} s")
    print(f"lake {size:.0f} MB, and {megabytes(lake.root):.0f} MB after the morning")
    print(f"peak memory of this process {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    with connect(lake) as db:
        db.sql(
            """SELECT status, days_ahead, inputs LIKE '%weather%' AS read_weather, count(*) AS markets
            FROM retrains WHERE method = 'dnn' AND is_current AND delivery_day = $day GROUP BY ALL""",
            params={"day": MORNING + DAY},
        ).show()
        db.sql(
            "SELECT count(DISTINCT market) AS issued, max(issued_at) FROM issued_forecasts WHERE delivery_day = $day",
            params={"day": MORNING + DAY},
        ).show()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Lake.open(Path(folder)))
