"""Files in the operators' layouts, with invented values, and short ways to read them."""

import base64
import io
import json
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd

from epf_pipeline.lake.raw_values import values_table
from epf_pipeline.markets.clock import MarketClock
from epf_pipeline.markets.config import build_market
from epf_pipeline.sources.interface import ReadOptions
from epf_pipeline.sources.layout import LAYOUTS
from epf_pipeline.sources.recognition import read_file

SPRING, AUTUMN, SWITCH = date(2024, 3, 31), date(2024, 10, 27), date(2025, 10, 1)


def market(name="it_nord", **settings):
    return build_market(name, settings)


def prices(first, last=None, minutes=60, timezone="Europe/Rome"):
    """A function of the instant, so that any two ranges agree, and no value is its neighbours' mean."""
    index = MarketClock(timezone).periods(first, last or first, minutes)
    step = index.as_unit("s").asi8 // 900
    return pd.Series(np.round(40 + (step * step % 9973) / 100, 2), index)


def contents_of(content, where="it_nord", name="file", rows=(), layouts=None, **options):
    """`where` is the market, and `rows` what the flag `--where` gives."""
    options["where"] = dict(rows)
    content = content.encode() if isinstance(content, str) else content
    where = market(where) if isinstance(where, str) else where
    return read_file(name, content, where, ReadOptions(**options), layouts=layouts)


def read(content, where="it_nord", name="file", **options):
    """Each series by UTC start. Raises the first refusal."""
    contents = contents_of(content, where, name, **options)
    for error in contents.refused.values():
        raise error
    assert_read_again(contents, content, where, name, options)
    found = {}
    for curve in (curve for _, reading in contents.readings for curve in reading.curves):
        found.setdefault(curve.series, []).append(pd.Series(curve.values, pd.DatetimeIndex(curve.starts, tz="UTC")))
    return {series: pd.concat(parts) for series, parts in found.items()}


def assert_read_again(contents, content, where, name, options):
    """Every table that any test reads must give the same values by its stored layout, without a guess."""
    if layouts := {member: reading.tables for member, reading in contents.readings if reading.tables}:
        stored = LAYOUTS.validate_json(LAYOUTS.dump_json(layouts, exclude_defaults=True))
        again = contents_of(content, where, name, layouts=stored, **options)
        first, second = (values_table([reading for _, reading in each.readings]) for each in (contents, again))
        assert first == second


def assert_same(found, expected):
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def table_of(series, stamp="%Y-%m-%d %H:%M", header="time,price", separator=",", timezone="Europe/Rome", number=str):
    local = series.tz_convert(timezone)
    return "\n".join([header, *(f"{at:{stamp}}{separator}{number(value)}" for at, value in local.items())]) + "\n"


def numbered(series, timezone="Europe/Rome"):
    """Day, count within the day, and value."""
    days = series.index.tz_convert(timezone).date
    return list(zip(days, series.groupby(days).cumcount() + 1, series, strict=True))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name.replace("_", "-"))
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def comma(value):
    return f"{value:.2f}".replace(".", ",")


def gme_xml(series, quarter_hours=False):
    tag, count = ("Prezzi15", "Periodo") if quarter_hours else ("Prezzi", "Ora")
    rows = "".join(
        f"<{tag}><Data>{day:%Y%m%d}</Data><Mercato>MGP</Mercato><{count}>{n}</{count}><PUN>{comma(value + 1)}</PUN>"
        f"<NORD>{comma(value)}</NORD>{'<Granularity>PT15</Granularity>' * quarter_hours}</{tag}>"
        for day, n, value in numbered(series)
    )
    return f'<?xml version="1.0" standalone="yes"?><NewDataSet>{rows}</NewDataSet>'


def gme_reply(series, quarter_hours=False):
    rows = [
        {
            "FlowDate": f"{day:%Y%m%d}",
            "Hour": str((n + 3) // 4 if quarter_hours else n),
            "Period": n if quarter_hours else 0,
            "Market": "MGP",
            "Zone": zone,
            "Price": str(value + extra),
            "Notes": None,
        }
        for day, n, value in numbered(series)
        for zone, extra in (("PUN", 0), ("SICI", 9))
    ]
    content = base64.b64encode(zipped({"prices.json": json.dumps(rows)})).decode()
    return json.dumps({"RequestId": "1", "FormatType": ".json.zip", "ResultRequest": None, "ContentResponse": content})


def marginalpdbc(series):
    rows = (f"{day:%Y;%m;%d};{n};{value + 1:g};{value:g};" for day, n, value in numbered(series))
    return "\r\n".join(["MARGINALPDBC;", *rows, "*", ""])


def omie_report(series, unit="EUR/MWh", scale=1):
    day = numbered(series)[0][0]
    cells = "".join(f"{value / scale:8.3f};".replace(".", ",") for value in series)
    return (
        f"OMIE - Mercado de electricidad;Fecha Emisión :01/01/2000 - 13:00;;{day:%d/%m/%Y};"
        f"Precio del mercado diario ({unit});;;;\n\n;{''.join(f'{n + 1};' for n in range(len(series)))}\n"
        f"Precio marginal en el sistema español ({unit});{cells}\n"
    ).encode("latin-1")


def energy_charts_reply(series, key="price"):
    seconds = series.index.as_unit("s").asi8.tolist()
    unit = {"unit": "EUR/MWh"} if key == "price" else {}
    return json.dumps({"license_info": "CC BY 4.0", "unix_seconds": seconds, key: series.tolist(), **unit})


def entsoe_block(series, zone="10YBE----------2", minutes=60, curve="A03", extra="", points=None, field="price.amount"):
    """Under A03 a point that repeats the one before is left out."""
    if points is None:
        kept = series.diff().ne(0) | (curve != "A03")
        points = {n + 1: value for n, value in enumerate(series) if kept.iloc[n]}
    unit = "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"
    if field == "price.amount":
        unit = "<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
    end = series.index[-1] + pd.Timedelta(minutes=minutes)
    body = "".join(f"<Point><position>{n}</position><{field}>{v}</{field}></Point>" for n, v in points.items())
    return (
        f"<TimeSeries><in_Domain.mRID>{zone}</in_Domain.mRID>{unit}{extra}<curveType>{curve}</curveType><Period>"
        f"<timeInterval><start>{series.index[0]:%Y-%m-%dT%H:%MZ}</start><end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>{body}</Period></TimeSeries>"
    )


def entsoe_document(*blocks, kind="A44", process="", created=""):
    root = "Publication_MarketDocument" if kind == "A44" else "GL_MarketDocument"
    head = f"<type>{kind}</type><process.processType>{process}</process.processType><mRID>{created}</mRID>"
    return f'<?xml version="1.0"?><{root} xmlns="urn:example:7:3">{head}{"".join(blocks)}</{root}>'


def entsoe_acknowledgement(text):
    root = "Acknowledgement_MarketDocument"
    return f'<{root} xmlns="urn:example:7:0"><Reason><code>999</code><text>{text}</text></Reason></{root}>'


def isone_daily(series, labels=None):
    day = series.index[0].tz_convert("America/New_York")
    labels = labels or [f"{n + 1:02}" for n in range(len(series))]
    rows = [
        f'"D","{day:%m/%d/%Y}","{label}","{node}","NAME","HUB",{value + extra:.2f},1,0,0'
        for label, value in zip(labels, series, strict=True)
        for node, extra in ((321, 5), (4000, 0))
    ]
    header = '"H","Date","Hour Ending","Location ID","Location Name","Location Type","Locational Marginal Price"'
    top = ['"C","Day-Ahead Energy Market Hourly LMP Report"', header + ',"E","C","L"', '"H","Date","HE","String"']
    return "\n".join([*top, *rows, f'"T","{len(rows)} lines"'])


def terna_reply(series):
    rows = [
        {
            "date": f"{at:%Y-%m-%d %H:%M:%S}",
            "date_tz": "Europe/Rome",
            "date_offset": at.isoformat()[-6:],
            "total_load_MW": str(value),
            "forecast_total_load_MW": str(value + 1),
            "bidding_zone": "North",
        }
        for at, value in series.tz_convert("Europe/Rome").items()
    ]
    return json.dumps({"result": {"status": "Completed"}, "total_load": rows})


def open_meteo_reply(series, variables, offset=0):
    """`variables` gives each one's unit."""
    times = [f"{at + pd.Timedelta(seconds=offset):%Y-%m-%dT%H:%M}" for at in series.index]
    hourly = {"time": times} | dict.fromkeys(variables, series.tolist())
    place = {"latitude": 45.0, "longitude": 7.7, "utc_offset_seconds": offset, "timezone": "Europe/Berlin"}
    return json.dumps(place | {"hourly_units": {"time": "iso8601", **variables}, "hourly": hourly})
