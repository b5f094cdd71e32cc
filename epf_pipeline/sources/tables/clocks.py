"""Finds the zone of a table's times. In order: their own offsets, a column, the header, `--timezone`, the title."""

import re
from zoneinfo import available_timezones

import numpy as np

from epf_pipeline.sources.cells.periods import hours_in, in_utc, standard_clock, standard_offset
from epf_pipeline.sources.cells.stamps import parse_offset, timezone_named_in
from epf_pipeline.sources.interface import HOUR, Context
from epf_pipeline.sources.tables.timeline import Timeline
from epf_pipeline.wording import quoted, words

_ZONE_COLUMN = r"time ?zone|tz|(utc |date |tz )?offset"
# By the continent of the market, since CST is also China's: the names of a zone's standard time and of its local time
_REGIONAL = {
    "America": {
        "America/New_York": ("est", "edt|ept"),
        "America/Chicago": ("cst", "cdt|cpt"),
        "America/Denver": ("mst", "mdt|mpt"),
        "America/Los_Angeles": ("pst", "pdt|ppt"),
    },
    "Australia": {"Australia/Sydney": ("aest", "aedt")},
    "Europe": {"Europe/London": ("", "bst"), "Europe/Helsinki": ("", "eest"), "Europe/Brussels": ("", "mesz")},
}
# In brackets: an abbreviation such as JST, `UK time`, or a city
_ZONE_REMARK = re.compile(r"[\[(]([A-Z]{2,3}T|TU|MSK|[A-Z]\w+ (?:[Tt]ime|Zeit|tid|aika)|[A-Z][a-z]+)[\])]")


def with_clock(timeline: Timeline, context: Context) -> Timeline:
    timeline = _with_offset_column(timeline, context)
    if timeline.daily:
        return timeline
    stated, own = context.options.timezone, context.market.timezone
    context.heeded.add("timezone")
    if not np.isnan(timeline.stamps.offsets).any():
        if stated and not (context.custom and stated == own):
            context.notes.append(
                "--timezone changed nothing, since its times carry their own offsets from UTC. "
                "If those are wrong, take them off the times."
            )
        return timeline.but(timezone=stated)
    if timeline.times.timezone:
        return _overruling(timeline, timeline.timezone, "its column of time zones", context)
    header = " ".join(timeline.table.header[n] for n in timeline.columns)
    if named := timezone_named_in(header):
        return _by_header(timeline, named, header, context)
    if stated in (None, own) and (regional := _by_abbreviation(timeline, header, context)):
        return regional
    titled = timezone_named_in(timeline.table.title)
    if stated and titled and standard_offset(titled) != standard_offset(stated):
        context.notes.append(f"its times were read in {stated}. If its title is right, give --timezone {titled}.")
    if not (stated or titled) and (remark := _zone_remark(header, own)):
        context.notes.append(
            f"its header says {quoted(remark)}, and its times were read in {own}. If that is another clock, import it "
            "again with --timezone."
        )
    return timeline.but(timezone=stated or titled)


def _zone_remark(header: str, own: str) -> str | None:
    """What looks like the name of a clock, although it does not tell the zone for sure."""
    remark = found[1] if (found := _ZONE_REMARK.search(header)) else ""
    if remark.istitle() and remark.isalpha():
        zones = [zone for zone in available_timezones() if zone.endswith(f"/{remark}")]
        return remark if zones and standard_offset(zones[0]) != standard_offset(own) else None
    return None if re.match(r"(?i)lo[ck]al|start|end|delivery|market", remark) else remark


def _by_header(timeline: Timeline, named: str, header: str, context: Context) -> Timeline:
    """`CET` stands for many zones, and `UTC+1` is sometimes written for one that has summer time."""
    stated = context.options.timezone
    fixed = named == "UTC" or named.startswith("Etc/")
    if stated is None or stated == named:
        return timeline.but(timezone=named)
    if standard_offset(named) == standard_offset(stated) and (not fixed or _changes_clocks(timeline, stated)):
        return timeline.but(timezone=stated)
    # Where --timezone is the market's own clock, it may have been given only to make the market.
    if not (fixed or stated == context.market.timezone):
        context.notes.append(f"its header {quoted(header)} says {named}, but the times were read in {stated}, as told.")
        return timeline.but(timezone=stated)
    return _overruling(timeline, named, f"its header {quoted(header)}", context)


def _overruling(timeline: Timeline, zone: str, where: str, context: Context) -> Timeline:
    if context.options.timezone not in (None, zone):
        shown = f"UTC{standard_offset(zone):+g}" if zone.startswith("Etc/") else zone
        context.notes.append(f"{where} says {shown}, so the times were read as {shown}, and not by --timezone.")
    return timeline.but(timezone=zone)


def _by_abbreviation(timeline: Timeline, header: str, context: Context) -> Timeline | None:
    """People write EST for a fixed offset, and just as often for the local clock all year round."""
    own, found = context.market.timezone, set(words(header).split())
    continent = "America" if own.startswith(("US", "Canada")) else own.partition("/")[0]
    for zone, (standard, local) in _REGIONAL.get(continent, {}).items():
        prevailing = bool(found & set(local.split("|")))
        if not (prevailing or standard in found):
            continue
        clock = own if standard_offset(own) == standard_offset(zone) else zone
        fixed = standard_clock(zone)
        changes = True if prevailing else _changes_clocks(timeline, clock)
        wall = timeline.stamps.wall + 12 * HOUR * (timeline.numbers is not None)
        if changes is None and (in_utc(wall, clock) != in_utc(wall, fixed)).any():
            context.notes.append(
                f"its header says {standard.upper()}, and it has days of summer time. They were read in {clock}. "
                f"If its clock stays on {standard.upper()} all year, import it again with --timezone {fixed}."
            )
        return _overruling(timeline, fixed if changes is False else clock, f"its header {quoted(header)}", context)
    return None


def _changes_clocks(timeline: Timeline, zone: str) -> bool | None:
    """Whether the table has more or fewer rows on the days when the zone's clocks change; None without such days."""
    days, rows = np.unique(timeline.stamps.days, return_counts=True)
    hours = hours_in(days, zone)
    if timeline.table.unfolded_from is not None or (hours == 24).all():
        return None
    usual = np.median(rows[hours == 24]) if (hours == 24).any() else 0
    changing = hours != 24
    if (24 * rows[changing] == usual * hours[changing]).any():
        return True
    return False if (rows[changing] == usual).any() else None


def _with_offset_column(timeline: Timeline, context: Context) -> Timeline:
    """A column may give the zone of the whole table, or each row's offset from UTC."""
    table = timeline.table
    sure = table.find(_ZONE_COLUMN)
    column = table.find(r".* (time ?zone|tz|utc offset)") if sure is None else sure
    if column is None:
        return timeline
    texts = table.distinct(column)
    if len(texts) == 1 and (zone := timezone_named_in(texts[0])):
        return timeline.but(timezone=zone)
    has_use = timeline.numbers is None and not (timeline.daily or timeline.has_offsets)
    has_use = has_use and (column == sure or None not in map(parse_offset, texts))
    return timeline.but(offsets=column) if has_use else timeline
