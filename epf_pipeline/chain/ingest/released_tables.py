"""The adapter for tables that a lake took in before deliveries kept a typed layout. Those have only its words."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

from epf_pipeline.errors import InputError
from epf_pipeline.lake.raw import Delivery
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.cells.numbers import is_number
from epf_pipeline.sources.cells.stamps import looks_like_date
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.interface import ReadOptions
from epf_pipeline.sources.tables.sections import dated_tables


def lacks_layout(delivery: Delivery) -> bool:
    return delivery.tables is None and "table" in re.findall(r"\w+", delivery.source)


def flags_to_try(delivery: Delivery, content: bytes, market: Market) -> Iterator[ReadOptions]:
    """First the delivery's own flags. Then those that insist on its columns, on their unit, and on all its rows."""
    own = ReadOptions.model_validate_json(delivery.options)
    if "issue times from" not in delivery.layout:
        own = own.model_copy(update={"issued": "none"})
    yield own
    named = {name: re.search(rf"[( ]{re.escape(name)} from '(.*?)'[,;)]", delivery.layout) for name in delivery.series}
    series = own.series or {name: found[1] for name, found in named.items() if found}
    as_they_are = {name: unit for name in series if (unit := market.spec(name).unit)} | own.units
    for units, where in product((own.units, as_they_are), (own.where, _all_rows(delivery.name, content, own))):
        yield own.model_copy(update={"series": series, "units": units, "where": where})


def _all_rows(name: str, content: bytes, options: ReadOptions) -> dict[str, list[str]]:
    """Every value of each column of words, which leaves the reader no rows to choose."""
    with suppress(InputError, StopIteration, IndexError):
        table = dated_tables(next(Document(name, content, options).sheets()), options)[0]
        worded = [
            n for n in range(len(table.header)) if not table.mostly(n, lambda c: is_number(c) or looks_like_date(c))
        ]
        return {str(n + 1): table.distinct(n) for n in worded} | options.where
    return options.where
