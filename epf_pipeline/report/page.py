"""Puts the report together. Tables are written here; the scripts draw the charts from the data in the page."""

import base64
import math
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import jinja2
import numpy as np
from markupsafe import Markup

from epf_pipeline.chain.refresh import market_queries
from epf_pipeline.errors import ConfigError
from epf_pipeline.evaluation.significance import MIN_DAYS
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.files import write_bytes
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.registry import Registry
from epf_pipeline.queries import accuracy, data_quality
from epf_pipeline.queries.credits import market_credits
from epf_pipeline.queries.door_prices import tariff_state
from epf_pipeline.queries.drivers import drivers
from epf_pipeline.queries.forecasts import notices
from epf_pipeline.queries.health import stale_days
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.outlook import clearing_minutes
from epf_pipeline.report.decision import decision
from epf_pipeline.report.next_day import next_day
from epf_pipeline.report.week import as_csv, coming_prices, week
from epf_pipeline.wording import counted


def write_report(lake: Lake, market: Market | str, out: Path | None = None) -> Path:
    """Writes the page to `out`, by default `reports/<market>.html` in the lake, and returns its path."""
    market = read_config(lake).market(market) if isinstance(market, str) else market
    path = lake.report_file(market.name) if out is None else out.expanduser()
    if path.exists() and not (path.is_file() and path.suffix.lower() in (".html", ".htm")):
        raise ConfigError(f"{path} exists and is no HTML page. Name a file such as {market.name}.html.")
    with market_queries(lake, market) as queries:
        content = _content(lake, queries) | {"sources": market_credits(lake, market)}
    write_bytes(path, _rendered(content).encode())
    return path


def _content(lake: Lake, queries: MarketQueries) -> dict[str, Any]:
    market, board = queries.market, accuracy.leaderboard(queries)
    ranked = [row["method"] for row in board if row["rank"]]
    shown = next_day(queries)
    scored = [row["method"] for row in board]
    methods = sorted(scored, key=lambda name: shown is None or name != shown.method)
    days = board[0]["days"] if board else 0

    door, tariff_warnings = tariff_state(lake, market)
    unit, coming, csv = market.unit or market.target, None, ""
    if shown:
        prices = coming_prices(queries, shown.choice)
        coming, csv = week(queries, shown.day, prices, door), as_csv(prices, unit, door)
    leads = accuracy.by_days_ahead(queries)
    negative = accuracy.negative_prices(queries, shown.method) if shown and queries.battery else []

    decided = decision(lake, queries, shown.choice) if shown else None

    charts: dict[str, Any] = {"dispatch": decided.chart} if decided else {}
    if shown:
        charts["day"] = shown.chart()
    if coming:
        charts |= {"week": coming.chart(), "week_unit": door.unit if door else unit}
    if shown and any(row["days_ahead"] > 1 for row in leads):
        charts["leads"] = [
            [[row["days_ahead"], row["mae"]] for row in leads if row["method"] == name] for name in methods
        ]
    if any(row["observed"] for row in negative):
        charts["negative"] = negative
    if shown and board:
        charts |= {"curves": accuracy.hourly_curves(queries, methods), "time": accuracy.over_time(queries, methods)}
        if days >= MIN_DAYS:
            charts["profiles"] = accuracy.profiles(queries, methods)
    return {
        "market": market,
        "battery": queries.battery,
        **_times(market, shown.day if shown else None),
        "door": door,
        "tariff_warnings": tariff_warnings,
        "csv": csv,
        "shown": shown,
        "decision": decided,
        "part": "half-hour" if shown and clearing_minutes(queries, shown.day, shown.day) == 30 else "quarter-hour",
        "week": coming,
        "drivers": drivers(queries, shown.method, shown.day) if shown else [],
        "stale": stale_days(queries),
        "track_record": accuracy.track_record(queries),
        "leads": [row for row in leads if shown and row["method"] == shown.method],
        "notices": notices(queries, shown.method if shown else "", shown.day if shown else None),
        "board": board,
        "caution": _caution(lake, ranked, board[0]["first_day"]) if ranked else "",
        "ranked": ranked,
        "methods": methods,
        "days": days,
        "min_days": MIN_DAYS,
        "p_values": accuracy.significance(queries, ranked),
        "coverage": accuracy.coverage(queries),
        "series": data_quality.series(queries),
        "gaps": data_quality.gaps(queries),
        "incidents": data_quality.incidents(queries),
        "charts": charts and _for_json(charts | {"methods": methods, "unit": unit}),
    }


def _caution(lake: Lake, methods: list[str], first: date) -> str:
    try:
        return Registry(read_config(lake).methods, lake.root).seen_in_training(methods, first)
    except ConfigError:  # the results are then said to be out of date, and must still be shown
        return ""


def _times(market: Market, shown: date | None) -> dict[str, Any]:
    zone, tomorrow = ZoneInfo(market.local_clock.timezone), market.clock.tomorrow()
    built = now().astimezone(zone)
    return {
        "built": built,
        "tomorrow": tomorrow,
        "one_day": DAY,
        "gate": market.gate(tomorrow).astimezone(zone),
        "day_starts": market.clock.instant(tomorrow).astimezone(zone),
        "current_until": market.gate(shown + DAY) if shown and shown >= tomorrow else built,
    }


def _rendered(content: dict[str, Any]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epf_pipeline.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "percent": _percent, "day": _day, "counted": counted}
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8") if content["charts"] else ""
    return environment.get_template("page.html").render(content, plotly=Markup(plotly))


def _for_json(value: Any) -> Any:
    """JSON has no NaN. An array becomes little-endian 32-bit floats in base 64: a third the size, and no parsing."""
    if isinstance(value, np.ndarray):
        return base64.b64encode(value.astype("<f4").tobytes()).decode()
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _number(value: float | None, decimals: int = 2) -> str:
    return "\N{EN DASH}" if value is None or math.isnan(value) else f"{value:z,.{decimals}f}"


def _percent(share: float | None, decimals: int = 1) -> str:
    return _number(None) if share is None or math.isnan(share) else f"{100 * share:z.{decimals}f}\N{NO-BREAK SPACE}%"


def _day(day: date, long: bool = False) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}" if long else f"{day.day} {day:%b %Y}"
