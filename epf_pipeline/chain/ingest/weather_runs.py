"""Takes the newest whole run of the weather model, which is about a day fresher than the archive and reaches day 7."""

import logging

from epf_pipeline.chain.ingest.weather_shelf import WeatherShelf
from epf_pipeline.errors import DownloadError, InputError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.download.faults import OutOfTimeError
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.operators.open_meteo_places import get_run, points_of, recent_runs
from epf_pipeline.sources.weather.reduction import variables_of

log = logging.getLogger(__name__)


def take_newest_run(client: Client, lake: Lake, market: Market) -> int:
    """Returns how many replies were stored. A failure is only a warning, since the archive's issue then serves."""
    # The variable with the fewest places finds out whether a run has arrived, at the least cost in quota.
    variables = sorted(variables_of(market.places), key=lambda variable: len(points_of(variable, market.places)))
    shelves = [WeatherShelf(lake, market, variable) for variable in variables]
    try:
        for run in recent_runs():
            for shelf in (shelf for shelf in shelves if not shelf.has_run_since(run)):
                reply = get_run(client, market, shelf.variable, run)
                if reply is None or client.reveals_secret(reply.content) or not shelf.take_run(reply, run):
                    break
    except (DownloadError, InputError, OutOfTimeError) as error:
        cause = client.scrubbed(str(error)).rstrip(".")
        log.warning("%s: the newest run was not fetched (%s). Older weather serves.", client.name, cause)
    return sum(shelf.stored for shelf in shelves)
