"""The plot behind a choice of lags."""

from collections.abc import Collection

import pandas as pd
import plotly.graph_objects as go

from epf_pipeline.studies.charts import chart


def by_lag(title: str, correlations: pd.Series, published: Collection[int]) -> go.Figure:
    """A bar for each lag, with the lags that a paper chose picked out."""
    figure = chart(title, x_title="lag in hours").update_layout(barmode="overlay", xaxis_dtick=24)
    chosen = correlations.index.isin(published)
    for name, bars, colour in (("the paper's lags", chosen, "#d9480f"), ("other lags", ~chosen, "#9aa5b1")):
        figure.add_bar(x=correlations.index[bars], y=correlations[bars], name=name, marker_color=colour)
    return figure
