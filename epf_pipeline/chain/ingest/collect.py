"""The raw step: the simulation, the inbox and the downloads."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta

from epf_pipeline.chain.features import cleared_hours, update_features
from epf_pipeline.chain.ingest.download import fetch_market
from epf_pipeline.chain.ingest.exchange_rates import update_rates
from epf_pipeline.chain.ingest.importing import clean_market, deliver_series, read_inbox
from epf_pipeline.chain.weather import late_weather
from epf_pipeline.engine.planning import INPUT_STAND_IN_DAYS
from epf_pipeline.errors import LakeError, MissingDataError
from epf_pipeline.features.table import series_name
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import read_observations
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.simulation import ISSUES_FROM, simulate, simulate_issues

DOWNLOAD_TIME = timedelta(minutes=30)
"""What a run gives its downloads at most. `epf fetch` takes as long as it needs."""


@dataclass
class Collected:
    deliveries: int = 0
    refused: list[str] = field(default_factory=list)
    download_errors: list[str] = field(default_factory=list)

    def then(self, later: "Collected") -> "Collected":
        """Both together, where the later one has asked again for whatever this one failed to get."""
        return Collected(self.deliveries + later.deliveries, self.refused + later.refused, later.download_errors)


def collect(
    lake: Lake, config: Config, market: Market, within: timedelta = DOWNLOAD_TIME, newest_only: bool = False
) -> Collected:
    """A refused file or a failed download is reported and stops nothing: the forecast is made without it.

    Downloads end `within` that time. With `newest_only` they ask for no more than tomorrow's forecast needs.
    """
    if not newest_only:
        update_rates(lake, market)
    inbox = read_inbox(lake, market)
    collected = Collected(len(inbox.accepted), list(inbox.refused))
    if market.simulated:
        collected.deliveries += _simulate_up_to_today(lake, market)
    elif market.sources:
        try:
            fetched = fetch_market(lake, config, market, deadline=now() + within, newest_only=newest_only)
        except LakeError:
            raise
        except Exception as error:
            # A reply that no client foresaw must not cost the forecast. The error's text might hold a token.
            collected.download_errors.append(
                f"the download stopped with an unforeseen {type(error).__name__}; `epf fetch {market.name}` shows more"
            )
        else:
            collected.deliveries += fetched.deliveries
            collected.download_errors += fetched.errors
    return collected


def known_days(lake: Lake, market: Market, series: str | None = None) -> tuple[date, date] | None:
    """The first and last day with a value of a series, by default the target, as last cleaned."""
    frame = read_observations(lake, market.name)
    days = frame.loc[(frame["series"] == (series or market.target)) & frame["value"].notna(), "delivery_day"]
    return (days.min().date(), days.max().date()) if len(days) else None


def late_series(lake: Lake, market: Market, day: date) -> list[str]:
    """The series that the forecast for `day` is waiting for: the target, and forecasts that usually come."""
    late = [] if has_arrived(lake, market, day - market.spec(market.target).lag * DAY) else [market.target]
    with suppress(MissingDataError):
        table = update_features(lake, market)
        row = table.row(day)
        for key, series in table.inputs.items():
            if series.lag == 0 and series.real_rows(row - INPUT_STAND_IN_DAYS, row) and not series.real_rows(row, row):
                late.append(series_name(key))
    return list(dict.fromkeys([*late, *late_weather(lake, market, day)]))


def has_arrived(lake: Lake, market: Market, day: date) -> bool:
    return bool(cleared_hours(lake, market, day).all())


def simulate_auction(lake: Lake, market: Market) -> None:
    """Gives a simulated market tomorrow's prices, as the auction gives a real one."""
    day = market.clock.tomorrow()
    if not market.auction_is_open(day) and not has_arrived(lake, market, day):
        deliver_series(lake, market, f"simulated-auction-{day}", {"price": simulate(market, day, day)["price"]})


def _simulate_up_to_today(lake: Lake, market: Market) -> int:
    """Prices up to today, and forecasts for the days after."""
    clean_market(lake, market)
    today, known = market.clock.today(), known_days(lake, market)
    first = market.first_day
    if known is not None and known[0] <= first:
        # After the evening's run, today's prices are there and the forecasts for tomorrow are not.
        forecast_to = known_days(lake, market, "load_forecast")
        first = min(known[1] + DAY, forecast_to[1] if forecast_to else date.max)
    if first > today:
        return 0
    series = simulate(market, first, today + DAY)
    series["price"] = series["price"][series["price"].index < market.clock.instant(today + DAY)]
    if today >= ISSUES_FROM:
        issues = simulate_issues(market, max(first, ISSUES_FROM), today + DAY)
        deliver_series(lake, market, f"simulated-issues-{first}-{today}", issues)
    deliver_series(lake, market, f"simulated-{first}-{today}", series)
    return 1
