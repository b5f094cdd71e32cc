"""What an import would store, without touching the lake."""

import pandas as pd

from epf_pipeline.chain.ingest.deliveries import Arrival, rows_of
from epf_pipeline.cleaning.hourly import clean
from epf_pipeline.cleaning.issues import clean_issues
from epf_pipeline.lake.observations import OBSERVED
from epf_pipeline.markets.market import Market


def hours_of(arrivals: list[Arrival], market: Market) -> pd.DataFrame:
    """The hours that these files give by themselves: `series`, `period_start`, `value`, `quality` and `issued_at`."""
    rows = rows_of([arrival.delivery for arrival in arrivals], {a.delivery.key: a.values for a in arrivals})
    frames = [clean(rows, market)[0], clean_issues(rows, market).assign(quality=OBSERVED)]
    columns = ["series", "period_start", "value", "quality", "issued_at"]
    filled = [frame for frame in frames if len(frame)]
    return pd.concat(filled, ignore_index=True).reindex(columns=columns) if filled else pd.DataFrame(columns=columns)
