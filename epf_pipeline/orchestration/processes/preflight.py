"""What `epf ui` does before it starts anything. It is a process of its own, which gives its memory back.

A mistake in epf.toml is thus reported in one line, and not in a child's log. It prints the path of the first page.
"""

import sys

from epf_pipeline.errors import ConfigError, EpfError
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.instance import open_instance
from epf_pipeline.orchestration.jobs import lake_definitions, markets_on_offer
from epf_pipeline.orchestration.liveness import fail_dead_runs
from epf_pipeline.orchestration.resources import MARKET_TAG


def first_page(lake: Lake, market: str | None = None) -> str:
    """The lineage of a market: by default the one that ran last, else the first in epf.toml."""
    lake_definitions(lake)
    with open_instance(lake) as instance:
        fail_dead_runs(lake, instance)
        ran = [run.tags.get(MARKET_TAG) for run in instance.get_runs(limit=10)]
    if market is not None and market not in read_config(lake).markets:
        raise ConfigError(f"The lake has no market '{market}'. Start it with `epf fetch` or `epf import`.")
    names = [each.name for each in markets_on_offer(lake)]
    shown = [name for name in (market, *ran, *names) if name in names]
    return f"/asset-groups~group:{shown[0]}" if shown else "/"


if __name__ == "__main__":
    try:
        print(first_page(Lake.open(), *sys.argv[1:]))
    except EpfError as error:
        print(error)
        sys.exit(1)
