import typer

from epf_pipeline.chain.health import market_health
from epf_pipeline.cli.options import LakePath
from epf_pipeline.cli.output import print_rows, say
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.warehouse import connect

_SERIES = """
SELECT series, min(delivery_day) FILTER (value IS NOT NULL) AS first_day,
    max(delivery_day) FILTER (value IS NOT NULL) AS last_day, count(value) AS hours,
    count(value) FILTER (quality <> 'observed') AS repaired, count(*) - count(value) AS missing
FROM observations WHERE market = ? GROUP BY series ORDER BY series <> 'price', series"""

_METHODS = """
SELECT method, min(delivery_day) FILTER (made) AS first_day, max(delivery_day) FILTER (made) AS last_day,
    count_if(made) AS days, count_if(status = 'fallback') AS fallback, count_if(status = 'skipped') AS skipped,
    count_if(status = 'failed') AS failed
FROM (SELECT *, status IN ('ok', 'fallback') AS made FROM retrains WHERE market = ? AND is_current)
GROUP BY method ORDER BY method"""


def command(lake: LakePath = None) -> None:
    """Show what each market has and lacks. Exits with 1 if a scheduled market is unhealthy."""
    opened = Lake.open(lake)
    markets = read_config(opened).markets.values()
    if not markets:
        say(f"The lake at {opened.root} has no markets yet. Start with `epf demo`, `epf fetch` or `epf import`.")
        return
    unhealthy = False
    with connect(opened) as db:
        for market in markets:
            health = market_health(opened, market)
            state = "not scheduled"
            if market.scheduled:
                state = f"daily at {market.run_time:%H:%M} {market.timezone}, "
                state += "UNHEALTHY" if health.problems else "healthy"
                unhealthy |= bool(health.problems)
            say(f"{market.name}: {market.label}; {state}\n")
            for query, otherwise in (
                (_SERIES, f"No data yet: `epf import {market.name} FILE` or `epf fetch {market.name}`."),
                (_METHODS, f"No forecasts yet: `epf run {market.name}`."),
            ):
                result = db.execute(query, [market.name])
                if rows := result.fetchall():
                    print_rows([column[0] for column in result.description], rows)
                say("" if rows else otherwise + "\n")
            findings = [f"problem: {text}" for text in health.problems] + [
                f"warning: {text}" for text in health.warnings
            ]
            if findings:
                say("\n".join(findings) + "\n")
    if unhealthy:
        raise typer.Exit(1)
