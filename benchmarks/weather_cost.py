"""What the weather costs as its places grow: `python benchmarks/weather_cost.py`.

A year of issues comes from the tests' imitation of Open-Meteo on loopback. The baseline hands each place to the
feature table as an input of its own. Times are CPU seconds; memory is the peak of what Python and NumPy allocate.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from epf_pipeline.chain.ingest.download import fetch_market
from epf_pipeline.chain.weather import update_weather
from epf_pipeline.features.build import build_features
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import issues_file, read_issues
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.config import build_market
from epf_pipeline_tests.sources import world
from epf_pipeline_tests.sources.live import LiveServices, simulated_clock
from epf_pipeline_tests.sources.loopback import point_at, serving

MORNING = datetime(2025, 6, 1, 8, 30, tzinfo=UTC)
ROLES = ("onshore_wind", "offshore_wind", "sun", "people")


def cost(action: Callable[[], object], reset: Callable[[], object] = lambda: None) -> str:
    """Tracing slows the code, so time and memory come from two runs, with `reset` between them."""
    started = time.process_time()
    action()
    seconds = time.process_time() - started
    reset()
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{seconds:5.2f} s {peak / 1e6:4.0f} MB"


def measure(count: int, folder: Path) -> None:
    positions = np.random.default_rng(0).uniform((48, 6), (55, 14), (count, 2))
    places = [{"latitude": y, "longitude": x, "role": ROLES[n % 4]} for n, (y, x) in enumerate(positions)]
    first = MORNING.date() - 365 * DAY
    market = build_market("de_lu", {"places": places, "sources": ["open_meteo_places"], "first_day": first})
    lake = Lake.open(folder / str(count))
    layer = issues_file(lake, market.name, "weather")
    with simulated_clock(MORNING) as clock, serving(LiveServices()) as address:
        point_at(lake, address)
        assert not fetch_market(lake, read_config(lake), market).errors
        whole = cost(lambda: update_weather(lake, market), layer.unlink)
        clock.shift(DAY)
        assert not fetch_market(lake, read_config(lake), market).errors
    yesterday = layer.read_bytes()
    daily = cost(lambda: update_weather(lake, market), lambda: layer.write_bytes(yesterday))

    prices = {"price": world.price(market, market.clock.periods(first, MORNING.date()))}
    issues = read_issues(lake, market.name, "weather")
    one = issues[issues["series"] == "weather_wind_power"]
    each_place = one.loc[one.index.repeat(count)].assign(series=np.tile([f"p{n}" for n in range(count)], len(one)))
    reduced = cost(lambda: build_features(market, prices, None, issues))
    baseline = cost(lambda: build_features(market, prices, None, each_place))
    print(f"{count:>6} {whole:>18} {daily:>18} {reduced:>18} {baseline:>22}", flush=True)


if __name__ == "__main__":
    print(f"{'places':>6} {'reduce a year':>18} {'add a day':>18} {'feature table':>18} {'an input per place':>22}")
    with tempfile.TemporaryDirectory() as scratch:
        for count in (10, 40, 160):
            measure(count, Path(scratch))
