"""Notes where each cell of a table stands in its sheet, and takes the table from there again without any search."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from epf_pipeline.sources.formats.sheets import SUPPLIED, Sheet
from epf_pipeline.sources.layout import Strip, TableLayout


def strips_of(table: Sheet, columns: list[int]) -> list[Strip]:
    origins = table.origins[:, columns]
    sources = np.where(origins == SUPPLIED, table.cells[:, columns], origins)
    strips = []
    for _, lines in pd.Series(table.lines).groupby(list(sources.T), sort=False):
        steps = [(step, len(list(same))) for step, same in groupby(np.diff(lines, prepend=0).tolist())]
        strips.append(Strip(steps, dict(zip(columns, sources[lines.index[0]], strict=True))))
    return strips


def table_by(layout: TableLayout, sheet: Sheet) -> Sheet:
    """The columns that the layout uses, each under its old number. The others are empty."""
    if layout.keys:
        sheet = replace(sheet, cells=sheet.cells[:, [sheet.keys.index(key) for key in layout.keys]])
    times, width = layout.times, max(layout.strips[0].sources) + 1
    merged = {s.sources[n] for s in layout.strips for n in (*times.date, times.hour) if n is not None}
    sheet = sheet.filled_down([source for source in merged if isinstance(source, int)])
    parts = []
    for strip in layout.strips:
        rows = np.searchsorted(sheet.lines, np.repeat(*np.transpose(strip.lines)).cumsum())
        cells = np.full((len(rows), width), "", dtype=object)
        for column, source in strip.sources.items():
            cells[:, column] = source if isinstance(source, str) else sheet.cells[rows, source]
        parts.append(replace(sheet.take(rows), cells=cells, header=("",) * width))
    table = Sheet.stacked(parts)
    return table.take(np.argsort(table.lines, kind="stable"))
