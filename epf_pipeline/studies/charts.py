"""The kinds of plot that the papers use."""

from collections.abc import Collection, Mapping

import pandas as pd
import plotly.graph_objects as go

from epf_pipeline.markets.market import Market


def chart(title: str, y_title: str = "", x_title: str = "") -> go.Figure:
    layout = {"template": "plotly_white", "height": 420, "margin": {"t": 60, "b": 50}}
    return go.Figure(layout=layout | {"title": title, "xaxis_title": x_title, "yaxis_title": y_title})


def against_actual(title: str, market: Market, actual: pd.Series, forecasts: Mapping[str, pd.Series]) -> go.Figure:
    """Series by UTC period start, over the hours of `actual` and on the market's clock."""
    figure, times = chart(title, market.unit), market.clock.wall_times(actual.index)
    figure.add_scatter(x=times, y=actual, name="actual", line={"color": "#1f2933", "width": 2 if forecasts else 0.7})
    for name, forecast in forecasts.items():
        figure.add_scatter(x=times, y=forecast.reindex(actual.index), name=name, line={"width": 1.3})
    return figure


def boxes(title: str, y_title: str, samples: Mapping[str, pd.Series]) -> go.Figure:
    figure = chart(title, y_title)
    for name, values in samples.items():
        figure.add_box(y=values, name=name, boxmean=True, showlegend=False)
    return figure


def correlation_map(title: str, columns: pd.DataFrame) -> go.Figure:
    matrix = columns.corr()
    figure = chart(title).update_layout(height=250 + 35 * len(matrix), yaxis_autorange="reversed")
    return figure.add_heatmap(
        z=matrix, x=matrix.columns, y=matrix.index, zmin=-1, zmax=1, colorscale="RdBu", texttemplate="%{z:.2f}"
    )


def by_lag(title: str, correlations: pd.Series, published: Collection[int]) -> go.Figure:
    """A bar for each lag, with the lags that a paper chose picked out."""
    figure = chart(title, x_title="lag in hours").update_layout(barmode="overlay", xaxis_dtick=24)
    chosen = correlations.index.isin(published)
    for name, bars, colour in (("the paper's lags", chosen, "#d9480f"), ("other lags", ~chosen, "#9aa5b1")):
        figure.add_bar(x=correlations.index[bars], y=correlations[bars], name=name, marker_color=colour)
    return figure
