"""One market's part of the warehouse."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import duckdb
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.markets.market import Battery, Market

NOT_RETIRED = "method NOT IN (SELECT method FROM methods WHERE market = $market AND role = 'retired')"


@dataclass(frozen=True)
class MarketQueries:
    connection: duckdb.DuckDBPyConnection
    market: Market

    @property
    def battery(self) -> Battery | None:
        """Only a price can be traded on."""
        return self.market.battery if self.market.target == "price" else None

    def frame(self, query: str, **parameters: Any) -> pd.DataFrame:
        """The query must use `$market`."""
        return self._run(query, parameters).df()

    def rows(self, query: str, **parameters: Any) -> list[dict[str, Any]]:
        result = self._run(query, parameters)
        names = [column[0] for column in result.description]
        return [dict(zip(names, row, strict=True)) for row in result.fetchall()]

    def observed(self, first: date, last: date) -> Floats:
        """The target on the (days, 24) grid, NaN where it was not observed."""
        values = self.frame(
            """
            SELECT period_start, value FROM observations
            WHERE market = $market AND series = $series AND quality = 'observed'
                AND delivery_day BETWEEN $first AND $last
            """,
            series=self.market.target,
            first=first,
            last=last,
        )
        return self.market.clock.to_grid(values.set_index("period_start")["value"], first, last)

    def _run(self, query: str, parameters: dict[str, Any]) -> duckdb.DuckDBPyConnection:
        return self.connection.execute(query, {"market": self.market.name, **parameters})
