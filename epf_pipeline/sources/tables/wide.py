"""A table with a row a day and a column for each hour, turned into one with a row for each hour."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epf_pipeline.sources.cells.hour_labels import label_of, runs_through_a_day
from epf_pipeline.sources.cells.numbers import is_number, rough_number
from epf_pipeline.sources.cells.quantities import Name
from epf_pipeline.sources.tables.timeline import Timeline

_SHORT = re.compile(r"(?:[^\W\d]{1,7}[ _]?)?(\d{1,3}[abx*]?)h?(?: ([\[(].*|\S*[kmg]wh?|[€$£]))?", re.I)
# How an hour stands within a longer header: as a quarter, a time of day, a range, or a number
_WITHIN = (
    r"H\d\d?Q[1-4]",
    r"\d\d?[ab]?:\d\d(?::00)?(?: ?[-\u2013] ?\d\d?[ab]?:\d\d(?::00)?)?(?: ?[ap]m\b)?\*?",
    r"(?<!\d)\d\d?[ab]? ?[-\u2013] ?\d\d?(?!\d)(?:[ab*](?![a-z]))?",
    r"(?<![\d.])\d{1,3}(?!\d)(?:[abx*](?![a-z]))?",
)
_HOURS_OF_SHORTEST_DAY = 23
_PERIODS_A_DAY = (24, 25, 48, 50, 96, 100)

HourColumns = dict[str, dict[int, str]]
"""By what their headers have in common, such as `Price (EUR)`: the label of the hour in each column."""


def hour_columns(header: Sequence[str]) -> HourColumns:
    """Empty unless the table has a column for each hour, of one quantity or of several."""
    if header[0] == "column 1":
        return {"": {n: str(n) for n in range(1, len(header))}} if len(header) - 1 in _PERIODS_A_DAY else {}
    short = {n: match[1] for n, name in enumerate(header) if (match := _SHORT.fullmatch(name))}
    numbered = {n: str(int(v)) for n, v in enumerate(map(rough_number, header)) if v in range(_PERIODS_A_DAY[-1] + 1)}
    short = numbered | short
    short |= {n: name for n, name in enumerate(header) if label_of(name).is_clock_time and label_of(name).clock}
    # The repeated hour may have a second set of columns under the same labels.
    if _HOURS_OF_SHORTEST_DAY <= len(short) <= 1.05 * len(set(short.values())):
        first = min(short)
        return {header[first].replace(short[first], " ", 1).strip(): dict(sorted(short.items()))}
    for pattern in _WITHIN:
        groups: HourColumns = {}
        for n, name in enumerate(header):
            if match := re.search(pattern, name, re.I):
                stem = re.sub(r"^(st|nd|rd|th)\b|\d+", "", name[match.end() :])
                groups.setdefault(f"{name[: match.start()]} {stem}".strip(), {})[n] = match[0]
        days = [stem for stem, group in groups.items() if len(group) >= _HOURS_OF_SHORTEST_DAY]
        if days := [stem for stem in days if runs_through_a_day(list(map(label_of, groups[stem].values())))]:
            return {stem: groups[stem] for stem in days}
    return {}


def unfolded(timeline: Timeline, groups: HourColumns) -> Timeline:
    """The columns become the date, the hour, the values of each quantity, and then the table's own words and ids."""
    table, dates, issued = timeline.table, timeline.columns, timeline.times.issued
    stems = [stem for stem, group in groups.items() if len(group) == max(map(len, groups.values()))]
    labels, taken = list(groups[stems[0]].values()), {n for group in groups.values() for n in group}
    kept = [n for n in timeline.other_columns if n not in taken and not any(map(is_number, table.sample(n)))]
    kept += [] if issued is None else [issued]
    says_what = len(stems) > 1 or Name(stems[0]).is_other_quantity or Name(stems[0]).is_no_price
    header = (*(table.header[n] for n in dates), *(stems if says_what else ["value"]), *(table.header[n] for n in kept))
    by_hour = [[*dates, *values, *kept] for values in zip(*(groups[stem] for stem in stems), strict=True)]
    rows = np.repeat(np.arange(len(table)), len(labels))
    long = table.rearranged(rows, np.tile(by_hour, (len(table), 1)), header)
    long = long.with_column(f"hour {stems[0]}".strip(), labels * len(table), at=len(dates))
    title = f"{'' if says_what else stems[0]} {table.title} {table.header[0]}"
    long = replace(long, title=title, unfolded_from=len(dates))
    timeline = timeline.but(date=list(range(len(dates))), issued=None if issued is None else len(header))
    return replace(timeline, table=long, dates=timeline.dates.take(rows))
