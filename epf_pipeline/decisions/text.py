"""Scenarios as rows of text. There can be millions, so they are written a scenario at a time."""

from collections.abc import Callable, Iterator, Mapping
from datetime import datetime

import pandas as pd

_LAYOUTS = {
    "csv": ("market,scenario,period_start,price\n", "%s,%%d,%s,%%.7g", "\n", "\n"),
    "json": ("[\n", '{"market":"%s","scenario":%%d,"period_start":"%s","price":%%.7g}', ",\n", "\n]\n"),
    "table": (f"{'market':<12} scenario  {'period_start':<25} {'price':>9}\n", "%-12s %%8d  %-25s %%9.2f", "\n", "\n"),
}
"""The head, a row, what stands between two rows, and the tail. A market's name needs no quoting."""


def scenario_text(
    paths: Mapping[str, pd.DataFrame], layout: str, stamp: Callable[[datetime], str] = datetime.isoformat
) -> Iterator[str]:
    before, row, between, tail = _LAYOUTS[layout]
    for market, frame in paths.items():
        rows = [row % (market, stamp(start)) for start in frame.index.to_pydatetime()]
        for scenario, prices in enumerate(frame.to_numpy().T):
            yield before + between.join([each % (scenario, p) for each, p in zip(rows, prices.tolist(), strict=True)])
            before = between
    yield tail
