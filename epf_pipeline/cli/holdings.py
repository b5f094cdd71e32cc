"""What a market holds after an import or a download."""

import logging

import pandas as pd

from epf_pipeline.cli.output import print_rows, say
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import OBSERVED, placeholder_days, read_observations
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.series import KNOWN_SERIES
from epf_pipeline.queries.health import placeholder_warning

log = logging.getLogger(__name__)


_ROWS_SHOWN = 3


def say_holdings(lake: Lake, market: Market) -> None:
    """A line for each series, with its mean, so that a wrong unit or column shows at once."""
    observations = read_observations(lake, market.name)
    for name, rows in observations.groupby("series"):
        _say_series(str(name), rows, market)
        declared = name in KNOWN_SERIES or name in market.series or name == market.target
        if not declared and rows["issued_at"].isna().any():
            log.info(
                "'%s' is taken to be known %d days late; epf.toml can set its lag.", name, market.spec(str(name)).lag
            )
    if len(observations) and market.target not in set(observations["series"].unique()):
        log.info("%s has no '%s' yet, which forecasts need.", market.name, market.target)


def say_rows(hours: pd.DataFrame, market: Market) -> None:
    """The first and the last hours of each series, as they would be stored."""
    for name, rows in hours.groupby("series"):
        days = market.clock.delivery_days(rows["period_start"])
        _say_series(str(name), rows.assign(delivery_day=days).drop_duplicates("period_start", keep="last"), market)
        issued = rows["issued_at"].notna().any()
        shown = [
            [
                f"{row.period_start:%Y-%m-%dT%H:%MZ}",
                f"{row.period_start.tz_convert(market.timezone):%Y-%m-%d %H:%M %Z}",
                row.value,
                row.quality,
                *(["" if pd.isna(row.issued_at) else f"{row.issued_at:%Y-%m-%dT%H:%M:%SZ}"] if issued else []),
            ]
            for row in pd.concat([rows[:_ROWS_SHOWN], rows[_ROWS_SHOWN:][-_ROWS_SHOWN:]]).itertuples()
        ]
        if len(rows) > len(shown):
            shown.insert(_ROWS_SHOWN, ["...", *[None] * (len(shown[0]) - 1)])
        print_rows(["period_start", "market time", str(name), "quality", *["issued_at"] * int(issued)], shown)


def _say_series(name: str, rows: pd.DataFrame, market: Market) -> None:
    days, values = rows["delivery_day"], rows["value"].dropna()
    counts = rows["quality"].value_counts().drop(OBSERVED, errors="ignore")
    flagged = "".join(f", {count:,} {quality}" for quality, count in counts.items())
    mean = f", mean {values.mean():,.2f} {market.spec(name).unit}".rstrip() if len(values) else ""
    say(f"{market.name} {name}: {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}, {len(rows):,} hours{flagged}{mean}")
    if name == market.target and (set_aside := placeholder_days(rows).get(name)):
        log.warning("%s.", placeholder_warning(market, set_aside))
    low, high = market.plausible_range
    if name == "price" and len(outside := values[~values.between(low, high)]):
        log.warning(
            "%d prices lie outside %g to %g, the first on %s (%g). They are kept; check the unit.",
            *(len(outside), low, high, f"{days[outside.index[0]]:%Y-%m-%d}", outside.iloc[0]),
        )
