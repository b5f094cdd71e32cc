"""What a market holds after an import or a download."""

import logging

from epf_pipeline.cli.output import say
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import OBSERVED, read_observations
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.series import KNOWN_SERIES

log = logging.getLogger(__name__)


def say_holdings(lake: Lake, market: Market) -> None:
    """A line for each series, with its mean, so that a wrong unit or column shows at once."""
    observations = read_observations(lake, market.name)
    for name, rows in observations.groupby("series"):
        days, values, spec = rows["delivery_day"], rows["value"].dropna(), market.spec(str(name))
        counts = rows["quality"].value_counts().drop(OBSERVED, errors="ignore")
        flagged = "".join(f", {count:,} {quality}" for quality, count in counts.items())
        mean = f", mean {values.mean():,.2f} {spec.unit}".rstrip() if len(values) else ""
        say(f"{market.name} {name}: {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}, {len(rows):,} hours{flagged}{mean}")
        low, high = market.plausible_range
        if name == "price" and len(outside := values[~values.between(low, high)]):
            log.warning(
                "%d prices lie outside %g to %g, the first on %s (%g). They are kept; check the unit.",
                *(len(outside), low, high, f"{days[outside.index[0]]:%Y-%m-%d}", outside.iloc[0]),
            )
        if name not in KNOWN_SERIES and name not in market.series and name != market.target:
            log.info("'%s' is taken to be known %d days late; epf.toml can set its lag.", name, spec.lag)
    if len(observations) and market.target not in set(observations["series"].unique()):
        log.info("%s has no '%s' yet, which forecasts need.", market.name, market.target)
