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


def quarter_hours(rows: int) -> pd.DataFrame:
    times = pd.date_range("2000-01-01", periods=rows, freq="15min", tz=MARKET.timezone).tz_localize(None)
    return pd.DataFrame({"time": times, "price": np.random.default_rng(0).normal(80, 40, rows).round(2)})


def by_period(rows: int) -> pd.DataFrame:
    table = quarter_hours(rows)
    days = table["time"].dt.strftime("%F")
    return pd.DataFrame({"date": days, "period": days.groupby(days).cumcount() + 1, "price": table["price"]})


def of_zones(rows: int) -> str:
    zones = ("DE-LU", "FR", "NL", "BE")
    return pd.concat([by_period(rows // len(zones)).assign(unique_id=zone) for zone in zones]).to_csv(index=False)


def of_issues(rows: int) -> str:
    table = quarter_hours(rows // 4).rename(columns={"price": "wind_forecast"})
    mornings = table["time"].dt.floor("D") + pd.Timedelta(hours=6)
    issues = [table.assign(issued=mornings - pd.Timedelta(days=lead)) for lead in (1, 2, 3, 4)]
    return pd.concat(issues).to_csv(index=False)


def in_blocks(rows: int) -> str:
    days = by_period(rows).groupby("date")
    return "".join(f"Prices of {day}\n{table.to_csv(index=False)}" for day, table in days)


def nested(rows: int) -> str:
    days = by_period(rows).groupby("date")
    return json.dumps([{"date": day, "rows": table[["period", "price"]].to_dict("records")} for day, table in days])


def as_xml(rows: int) -> str:
    item = "<Item><Date>{}</Date><Period>{}</Period><Price>{}</Price></Item>"
    return "<Result>" + "".join(item.format(*row) for row in by_period(rows).itertuples(index=False)) + "</Result>"


LAYOUTS: dict[str, Callable[[int], str]] = {
    "timestamps": lambda rows: quarter_hours(rows).to_csv(index=False),
    "four zones, by date and period": of_zones,
    "four issues of each period": of_issues,
    "a block a day": in_blocks,
    "nested JSON": nested,
    "XML records": as_xml,
}


def growth(folder: Path) -> None:
    def measure(name: str, rows: int) -> float:
        path = folder / "table.txt"
        path.write_text(LAYOUTS[name](rows))
        lakes = [Lake.open(folder / f"{name} {rows} {n}") for n in range(2)]
        return min(cpu_seconds(lambda lake=lake: imported(lake, path)) for lake in lakes)

    for name in LAYOUTS:
        small, large = measure(name, 50_000), measure(name, 500_000)
        print(f"{name:<32} 50,000 rows {small:5.2f} s   500,000 rows {large:5.2f} s   {large / small:4.1f} times")
        if name == "timestamps":
            baseline = cpu_seconds(lambda: pd.read_csv(folder / "table.txt", parse_dates=["time"]))
            print(f"{'pandas.read_csv of the larger':<44} {baseline:7.2f} s")


def depth(folder: Path) -> None:
    levels = 1_000_000
    for name, text in {"JSON": "[" * levels + "]" * levels, "XML": "<a>" * levels + "</a>" * levels}.items():
        (folder / "deep.txt").write_text(text)
        seconds = cpu_seconds(lambda: import_paths(Lake.open(folder / "deep"), MARKET, [folder / "deep.txt"]))
        print(f"{f'refusing {name} a million levels deep':<44} {seconds:7.2f} s")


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
        for part in (workbooks, growth, depth, daily_run):
            part(Path(scratch))
