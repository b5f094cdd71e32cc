"""How good and how quick decisions are: `python -m benchmarks.decisions [--year 2025] [--cache DIR] PART...`.

The parts are scenarios, alternatives, look_ahead, spread and speed. The docs on accuracy and speed have the results.
All but the last need a backtest of each zone from prices alone, which takes a minute; `--cache` keeps it.
"""

import argparse
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from functools import cache
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy.spatial.distance import pdist

import epf_pipeline as epf
from benchmarks.measuring import DATA
from epf_pipeline import Battery
from epf_pipeline.chain.refresh import market_queries, up_to_date
from epf_pipeline.decisions.dispatch import SCENARIOS, alternatives, best_dispatch, profits
from epf_pipeline.decisions.scenarios import PERCENTILES, Evidence, draw, record_start
from epf_pipeline.decisions.text import scenario_text
from epf_pipeline.engine.backtest import backtest
from epf_pipeline.evaluation.trading import Trader
from epf_pipeline.features.build import build_features
from epf_pipeline.lake.config_file import read_config, set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.config import build_market
from epf_pipeline.methods.registry import Registry
from epf_pipeline.queries.decisions import joint_evidence
from epf_pipeline_tests.lakes import add_prices, backfill
from epf_pipeline_tests.simulated import demo_series

ZONES = ("DE_LU", "NL", "SE3")
CLOCK = build_market("de_lu", {}).clock


@cache
def prices(zone: str) -> pd.Series:
    return pd.read_parquet(DATA / "europe/market/prices_hourly.parquet")[zone].dropna().astype(float)


@cache
def outlooks(zone: str) -> pd.DataFrame:
    """A row for each hour of each outlook, in order of `made_for`."""
    market, file = build_market(zone.lower(), {}), options.cache and options.cache / f"{zone}.npz"
    if file and file.exists():
        arrays = dict(np.load(file))
    else:
        first, table = record_start(market, DAYS[0], 7), build_features(market, {"price": prices(zone)})
        run = backtest(Registry()["ensemble"], table, first, DAYS[-1], days_ahead=7)
        quantiles = np.stack([run.part("quantiles", lead) for lead in range(1, 8)], axis=1)
        arrays = {"first": str(first), "point": run.outlooks, "quantiles": quantiles}
        if file:
            np.savez(file, **arrays)
    first, leads = date.fromisoformat(str(arrays["first"])), []
    for step in range(7):
        slots = CLOCK.grid_positions(first + step * DAY, first + (len(arrays["point"]) + step - 1) * DAY)
        lead = pd.DataFrame(arrays["quantiles"][:, step].reshape(-1, 99)[slots], slots.index, PERCENTILES)
        facts = {"forecast": arrays["point"][:, step].ravel()[slots], "actual": prices(zone), "days_ahead": step + 1}
        leads.append(lead.join(pd.DataFrame(facts | {"made_for": first.toordinal() + slots // 24}, slots.index)))
    return pd.concat(leads).sort_values("made_for", kind="stable")


def evidence(zone: str, day: date, days: int) -> Evidence:
    market, rows = build_market(zone.lower(), {}), outlooks(zone)
    span = rows["made_for"].searchsorted([record_start(market, day, days).toordinal(), day.toordinal() + 1])
    rows = rows.iloc[slice(*span)]
    return Evidence.of(zone, market, rows[rows["days_ahead"] <= days], day, days, 60)


def energy_score(paths: np.ndarray, actual: np.ndarray) -> float:
    return np.linalg.norm(paths.T - actual, axis=1).mean() - pdist(paths.T).mean() / 2


def inside(values: np.ndarray, actual: float) -> float:
    low, high = np.quantile(values, [0.1, 0.9])
    return 100.0 * (low <= actual <= high)


def scenarios() -> None:
    """Against independent draws from each period's prices, and against those prices shuffled, which is harder."""
    rows, rng = [], np.random.default_rng(0)
    for days, span in ((1, "day"), (7, "week")):
        for day in DAYS[: len(DAYS) - days + 1]:
            drawn = draw([evidence(zone, day, days) for zone in ZONES], seed=day.toordinal())
            cases = {
                zone: (f.to_numpy(), prices(zone)[f.index].to_numpy()) for zone, f in zip(ZONES, drawn, strict=True)
            }
            cases["DE_LU - NL"] = tuple(one - other for one, other in zip(cases["DE_LU"], cases["NL"], strict=True))
            for name, (joint, actual) in cases.items():
                independent = np.take_along_axis(joint, rng.integers(joint.shape[1], size=joint.shape), axis=1)
                kinds = {"joint": joint, "independent": independent, "shuffled": rng.permuted(joint, axis=1)}
                for kind, paths in kinds.items():
                    scores = {
                        "mean inside 80 %": inside(paths.mean(axis=0), actual.mean()),
                        "range inside 80 %": inside(np.ptp(paths, axis=0), np.ptp(actual)),
                        "energy score": energy_score(paths, actual),
                    }
                    rows.append({"span": span, "zone": name, "paths": kind, **scores})
    table = pd.DataFrame(rows).groupby(["span", "zone", "paths"]).mean().unstack()
    for kind in ("independent", "shuffled"):
        table["% lower than", kind] = 100 * (1 - table["energy score", "joint"] / table["energy score", kind])
    print(table.round(1).to_string(), flush=True)


def alternatives_() -> None:
    battery = Battery()
    for zone in ZONES:
        totals = np.zeros(4)
        for day in DAYS:
            known = evidence(zone, day, 1)
            (paths,), hours = draw([known], SCENARIOS), known.quantiles.index
            actual = prices(zone)[hours].set_axis(hours)
            plan = best_dispatch(pd.Series(known.points[-1].ravel()[known.positions], hours), battery)
            offered = alternatives(plan, paths, battery, 0, 24).groupby("alternative")
            each = [profits(rows, actual, battery) for _, rows in offered]
            perfect = profits(best_dispatch(actual, battery), actual, battery)
            totals += profits(plan, actual, battery), max(each[:5]), max(each), perfect
        one, five, most = 100 * totals[:3] / totals[3]
        shares = f"one schedule {one:.1f}, best of 5 {five:.1f}, best of 24 {most:.1f} % of the perfect profit"
        print(f"{zone}: {shares}; five close {100 * (five - one) / (100 - one):.0f} % of the gap", flush=True)


def look_ahead() -> None:
    for zone in ZONES:
        rows, actual = outlooks(zone), CLOCK.to_grid(prices(zone), DAYS[0], DAYS[-1])
        leads = [CLOCK.to_grid(rows["forecast"][rows["days_ahead"] == k], DAYS[0], DAYS[-1]) for k in (1, 2, 3)]
        for hours in (2, 8):
            traders = {days: Trader(Battery(capacity_mwh=hours, look_ahead_days=days)) for days in (1, 3)}
            one, three = (trader.profits(pd.Index(DAYS), leads[:k], actual, 60).sum() for k, trader in traders.items())
            print(f"{zone}, {hours} hours: {one:,.0f} with one day, {three:,.0f} with three: {three / one - 1:+.1%}")


def spread() -> None:
    true = (prices("DE_LU") - prices("NL")).dropna()
    own = epf.backtest(true, DAYS[0], DAYS[-1], market="de_lu", target="spread")["forecast"].tz_convert("UTC")
    german, dutch = (outlooks(zone).query("days_ahead == 1")["forecast"] for zone in ("DE_LU", "NL"))
    for name, forecast in {"zero": 0, "the difference of two forecasts": german - dutch, "a target": own}.items():
        print(f"DE_LU - NL as {name}: MAE {(forecast - true).reindex(own.index).abs().mean():.2f}", flush=True)


def speed() -> None:
    """Scenarios from a lake of simulated quarter-hours; dispatch on DE-LU, interpolated to quarter-hours."""
    rng, last = np.random.default_rng(0), DAYS[-1]

    def in_quarters(hours: pd.Series) -> pd.Series:
        quarters = hours.resample("15min").interpolate().reindex(CLOCK.periods(DAYS[0], last, 15)).ffill()
        return (quarters + rng.normal(0, 3, len(quarters))).round(2)

    with tempfile.TemporaryDirectory() as scratch:
        lake = Lake.open(Path(scratch) / "lake")
        set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["naive_day", "naive_week"]})
        settings = {"first_day": DAYS[0], "quarter_hours_from": DAYS[0], "days_ahead": 7, "methods": ["team"]}
        market = add_prices(lake, in_quarters(demo_series(DAYS[0], last)["price"]), **settings)
        backfill(lake, ["team"], record_start(market, last, 7), last)
        up_to_date(lake).close()
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            fresh.submit(timed_scenarios, lake.root).result()

    year = in_quarters(prices("DE_LU")).tz_convert(CLOCK.timezone)
    weeks = [year.iloc[672 * week : 672 * (week + 1)] for week in range(52)]
    best_dispatch(weeks[0], Battery())
    for battery in (Battery(), Battery(cycles_per_day=2), Battery(capacity_mwh=8, wear_per_mwh=10)):
        seconds = []
        for week in weeks:
            started = time.process_time()
            best_dispatch(week, battery, 0.5)
            seconds.append(time.process_time() - started)
        settings = battery.model_dump(exclude_defaults=True)
        print(f"a week's dispatch, {settings}: median {np.median(seconds):.3f} s, longest {max(seconds):.3f} s")


def timed_scenarios(folder: Path) -> None:
    lake = Lake.open(folder)
    with market_queries(lake, read_config(lake).market("home")) as queries:
        memory, started = psutil.Process().memory_info().rss, time.process_time()
        (paths,) = draw(joint_evidence([queries], None, 7, 15)[0], 1000)
    drawn = time.process_time()
    size = sum(map(len, scenario_text({"home": paths}, "csv")))
    written, peak = time.process_time(), int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    print(f"{paths.shape} prices: read and drawn in {drawn - started:.2f} s, {size / 1e6:.0f} MB of CSV in", end=" ")
    print(f"{written - drawn:.2f} s; peak memory {peak / 1e3 - memory / 1e6:.0f} MB above {memory / 1e6:.0f} at start")


if __name__ == "__main__":
    parts = {
        "scenarios": scenarios,
        "alternatives": alternatives_,
        "look_ahead": look_ahead,
        "spread": spread,
        "speed": speed,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--year", type=int, default=2025)
    parser.add_argument("--cache", type=Path)
    options = parser.parse_args()
    DAYS = days_between(date(options.year, 1, 1), date(options.year, 12, 31))
    for part in options.parts:
        parts[part]()
