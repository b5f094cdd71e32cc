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
from epf_pipeline.lake.credits import market_credits
from epf_pipeline.lake.files import write_bytes
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import now
from epf_pipeline.markets.market import Market
from epf_pipeline.queries import accuracy, data_quality
from epf_pipeline.queries.drivers import drivers
from epf_pipeline.queries.forecasts import notices
from epf_pipeline.queries.health import stale_days
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.report.next_day import next_day
from epf_pipeline.report.week import week


def write_report(lake: Lake, market: Market | str, out: Path | None = None) -> Path:
    """Writes the page to `out`, by default `reports/<market>.html` in the lake, and returns its path."""
    market = read_config(lake).market(market) if isinstance(market, str) else market
    path = lake.report_file(market.name) if out is None else out.expanduser()
    if path.exists() and not (path.is_file() and path.suffix.lower() in (".html", ".htm")):
        raise ConfigError(f"{path} exists and is no HTML page. Name a file such as {market.name}.html.")
    with market_queries(lake, market) as queries:
        content = _content(queries) | {"sources": market_credits(lake, market)}
    write_bytes(path, _rendered(content).encode())
    return path


def _content(queries: MarketQueries) -> dict[str, Any]:
    market, board = queries.market, accuracy.leaderboard(queries)
    ranked = [row["method"] for row in board if row["rank"]]
    shown = next_day(queries)
    scored = [row["method"] for row in board]
    methods = sorted(scored, key=lambda name: shown is None or name != shown.method)
    days = board[0]["days"] if board else 0

    coming = week(queries, shown.choice) if shown else None
    leads = accuracy.by_days_ahead(queries)
    negative = accuracy.negative_prices(queries, shown.method) if shown and queries.battery else []

    charts: dict[str, Any] = {}
    if shown:
        charts["day"] = shown.chart()
    if coming:
        charts["week"] = coming.chart()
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
        "built": now().astimezone(ZoneInfo(market.timezone)),
        "tomorrow": market.clock.tomorrow(),
        "shown": shown,
        "week": coming,
        "drivers": drivers(queries, shown.method, shown.day) if shown else [],
        "stale": stale_days(queries),
        "track_record": accuracy.track_record(queries),
        "leads": [row for row in leads if shown and row["method"] == shown.method],
        "notices": notices(queries, shown.method if shown else "", shown.day if shown else None),
        "board": board,
        "ranked": ranked,
        "methods": methods,
        "days": days,
        "min_days": MIN_DAYS,
        "p_values": accuracy.significance(queries, ranked),
        "coverage": accuracy.coverage(queries),
        "series": data_quality.series(queries),
        "gaps": data_quality.gaps(queries),
        "incidents": data_quality.incidents(queries),
        "charts": charts and _for_json(charts | {"methods": methods, "unit": market.unit or market.target}),
    }


def _rendered(content: dict[str, Any]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epf_pipeline.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "percent": _percent, "day": _day, "counted": _counted}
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


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
