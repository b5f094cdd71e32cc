"""A server on the loopback interface that behaves like the operators' services, faults included."""

import json
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import tomlkit

from epf_pipeline.markets.clock import DAY
from epf_pipeline.sources.registry import SERVICES
from epf_pipeline_tests.sources import made_up
from epf_pipeline_tests.sources.made_up import SWITCH, prices

CREDENTIALS = {
    "EPF_ENTSOE_TOKEN": "made-up-entsoe-token",
    "EPF_GME_LOGIN": "made-up-login",
    "EPF_GME_PASSWORD": "made-up pass/word",
    "EPF_TERNA_CLIENT_ID": "made-up-client",
    "EPF_TERNA_CLIENT_SECRET": "made-up-client-secret",
}
PAGE = "<!DOCTYPE html><html><body>We will be back soon</body></html>"
SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
LOG_INS = ("/Auth", "/public-api/access-token")
PATIENCE, HANGING = "X-Patience", 599
"""A client on a simulated clock sends this header, and gets this status at once where the server would hang."""


def point_at(lake, address, **settings):
    """Gives every service this address in epf.toml, with any other settings."""
    document = tomlkit.parse(lake.config_file.read_text() if lake.config_file.exists() else "")
    document["sources"] = {
        name: {"base_url": address + "/api" * name.startswith("entsoe")} | settings for name in SERVICES
    }
    lake.config_file.write_text(tomlkit.dumps(document))


@dataclass
class Request:
    path: str
    query: dict
    headers: dict
    body: bytes


class Services:
    """Has data from `first` to `last` but for `absent`. Each data request first takes a fault off `faults`."""

    def __init__(self, first, last):
        self.first, self.last, self.absent = first, last, set()
        self.requests, self.faults = [], []
        self.open_zones = {"AT", "BE", "CH", "CZ", "DE-AT-LU", "DE-LU", "DK1", "DK2", "FR", "HU", "NL", "NO2", "PL"}
        self.open_zones |= {"IT-North", "SE4", "SI"}
        self.revision, self.versions, self.longest, self.most_points = 0, {}, 28, None
        self.token, self.needs_session, self.closing = "made-up-session-0", False, threading.Event()

    def values(self, first, last, timezone="Europe/Rome", minutes=None):
        days = [
            day for day in pd.date_range(max(first, self.first), min(last, self.last)).date if day not in self.absent
        ]
        parts = [prices(day, None, minutes or (15 if day >= SWITCH else 60), timezone) + self.revision for day in days]
        return pd.concat(parts).round(2).iloc[: self.most_points] if parts else None

    def fault(self, request):
        return self.faults.pop(0) if self.faults and request.path not in LOG_INS else None

    def answer(self, request):
        routes = {
            "/price": self.energy_charts_from_2015,
            "/public_power_forecast": self.energy_charts_from_2015,
            "/es/file-download": self.omie,
            "/sites": self.omie_report,
            "/api": self.entsoe,
            "/Auth": self.gme_log_in,
            "/RequestData": self.gme,
            "/public-api/access-token": self.terna_log_in,
            "/load/v2.0/total-load": self.terna,
            "/static-transform": self.isone,
            "/isoexpress": lambda _: (200, PAGE, {"Set-Cookie": "session=1; Path=/"}),
            "/v1/": self.open_meteo,
            "/dataset/": self.energinet,
            "/records/4624805/files/NP.csv": self.benchmark,
        }
        return next((route(request) for path, route in routes.items() if request.path.startswith(path)), (404, PAGE))

    def energy_charts_from_2015(self, request):
        if request.query["start"] < "2015-01-01":
            return 400, '{"detail": "start is before the first day"}'
        status, reply = self.energy_charts(request)
        is_open = request.query.get("bzn", "AT") in self.open_zones
        return status, reply if is_open else reply.replace("CC BY 4.0", "For private and internal use only.")

    def energy_charts(self, request):
        forecast = request.path != "/price"
        if forecast and request.query.get("forecast_type") != "day-ahead":
            return 422, "{}"
        values = self.values(*(date.fromisoformat(request.query[key]) for key in ("start", "end")))
        if values is None:
            return 404, "no content available"
        return 200, made_up.energy_charts_reply(values, "forecast_values" if forecast else "price")

    def omie(self, request):
        stamp, version = request.query["filename"].removeprefix("marginalpdbc_").split(".")
        day = date.fromisoformat(stamp)
        values = self.values(day, day)
        there = values is not None and int(version) == self.versions.get(day, 1) and day.year >= 2023
        return (200, made_up.marginalpdbc(values)) if there else (404, PAGE)

    def omie_report(self, request):
        day = datetime.strptime(request.path[-14:-4], "%d_%m_%Y").date()
        values = self.values(day, day)
        return (404, PAGE) if values is None else (200, made_up.omie_report(values))

    def entsoe(self, request):
        query = request.query
        if query.get("securityToken") != CREDENTIALS["EPF_ENTSOE_TOKEN"]:
            return 401, made_up.entsoe_acknowledgement(f"Unknown token {query.get('securityToken')}")
        start, end = (pd.Timestamp(query[key], tz="UTC").tz_convert("CET") for key in ("periodStart", "periodEnd"))
        if end - start > timedelta(days=self.longest, hours=1):
            return 400, made_up.entsoe_acknowledgement("Time interval is larger than maximum allowed period")
        kind, values = query["documentType"], self.values(start.date(), end.date() - DAY)
        if values is None:
            return 200 if len(self.requests) % 2 else 400, made_up.entsoe_acknowledgement("No matching data found")
        field = "price.amount" if kind == "A44" else "quantity"
        extra = "<MktPSRType><psrType>B19</psrType></MktPSRType>" * (kind == "A69")
        if sequence := query.get(SEQUENCE):
            extra, values = f"<{SEQUENCE}>{sequence}</{SEQUENCE}>", values + (sequence == "2")
        zone = query.get("in_Domain") or query["outBiddingZone_Domain"]
        blocks = (
            made_up.entsoe_block(part, zone, minutes=15 if day >= SWITCH else 60, extra=extra, field=field)
            for day, part in values.groupby(values.index.tz_convert("CET").date)
        )
        process, created = query.get("processType", ""), str(len(self.requests))
        return 200, made_up.entsoe_document(*blocks, kind=kind, process=process, created=created)

    def gme_log_in(self, request):
        expected = {"Login": CREDENTIALS["EPF_GME_LOGIN"], "Password": CREDENTIALS["EPF_GME_PASSWORD"]}
        if json.loads(request.body) != expected:
            return 200, json.dumps({"success": False, "token": None, "reason": "Wrong password"})
        return 200, json.dumps({"Success": True, "token": self.token})

    def gme(self, request):
        if request.headers.get("Authorization") != f"Bearer {self.token}":
            return 401, ""
        body = json.loads(request.body)
        first, last = (date.fromisoformat(str(body[key])) for key in ("IntervalStart", "IntervalEnd"))
        if first < SWITCH <= last:
            return 400, "mixed granularity"
        values = self.values(first, last)
        if values is None:
            return 200, json.dumps({"resultRequest": "No data found", "contentResponse": ""})
        return 200, made_up.gme_reply(values, quarter_hours=first >= SWITCH)

    def terna_log_in(self, request):
        if dict(parse_qsl(request.body.decode()))["client_secret"] != CREDENTIALS["EPF_TERNA_CLIENT_SECRET"]:
            return 401, '{"error": "invalid_client"}'
        return 200, json.dumps({"access_token": self.token, "expires_in": 300})

    def terna(self, request):
        if request.headers.get("Authorization") != f"Bearer {self.token}":
            return 401, ""
        days = (datetime.strptime(request.query[key], "%d/%m/%Y").date() for key in ("dateFrom", "dateTo"))
        values = self.values(*days, minutes=15)
        return 200, '{"result": {"message": "No data"}}' if values is None else made_up.terna_reply(values)

    def isone(self, request):
        if self.needs_session and not (request.headers.get("Cookie") and request.headers.get("Referer")):
            return 403, PAGE
        day = date.fromisoformat(request.path[-12:-4])
        values = self.values(day, day, "America/New_York", 60)
        return (404, PAGE) if values is None else (200, made_up.isone_daily(values))

    def open_meteo(self, request):
        days = [date.fromisoformat(request.query[key]) for key in ("start_date", "end_date")]
        values = self.values(*days, "UTC", 60)
        units = dict(zip(request.query["hourly"].split(","), ("°C", "W/m²", "m/s"), strict=True))
        if values is None:
            return 200, made_up.open_meteo_reply(prices(*days, timezone="UTC").map(lambda _: None), units)
        return 200, made_up.open_meteo_reply(values, units)

    def energinet(self, request):
        """Like the service, it gives 100 rows unless `limit` is 0, and leaves `end` out."""
        query, dataset = request.query, request.path.rpartition("/")[2]
        first, last = date.fromisoformat(query["start"]), date.fromisoformat(query["end"]) - DAY
        if dataset == "GasDailyBalancingPrice":
            by_area = {None: self.energinet_gas(request, max(first, date(2022, 10, 1)), last)}
            columns = ("GasDay", "EEXSpotIndexEUR_MWh")
        else:
            areas, hourly = json.loads(query["filter"])["PriceArea"], dataset == "Elspotprices"
            days = (first, min(last, SWITCH - DAY)) if hourly else (max(first, SWITCH), last)
            by_area = {area: self.energinet_prices(request, area, *days) for area in areas}
            columns = ("HourUTC", "SpotPriceEUR") if hourly else ("TimeUTC", "DayAheadPriceEUR")
        rows = sorted(
            (at, value, area)
            for area, values in by_area.items()
            if values is not None
            for at, value in zip(values.index.strftime("%Y-%m-%dT%H:%M:%S"), values, strict=True)
        )
        records = [dict(zip((*columns, "PriceArea"), row, strict=True)) for row in rows]
        records = [{column: record[column] for column in query["columns"].split(",")} for record in records]
        kept = records[: int(query.get("limit", 100)) or None]
        return 200, json.dumps({"total": len(records), "dataset": dataset, "records": kept})

    def energinet_prices(self, request, area, first, last):
        return self.values(first, last)

    def energinet_gas(self, request, first, last):
        values = self.values(first, last, "UTC", 60)
        return None if values is None else values.at_time("00:00")

    def benchmark(self, _):
        values = self.values(self.first, self.last, "UTC")
        header = "Date, Price, Grid load forecast, Wind power forecast"
        return 200, made_up.table_of(values, header=header, timezone="UTC", number="{},1,2".format)


class NoServices(Services):
    """Stands in for every service that a test has given no address."""

    def __init__(self):
        super().__init__(None, None)

    def answer(self, _):
        return 403, "this test has set up no such service"


class _Handler(BaseHTTPRequestHandler):
    def handle_request(self):
        services, address = self.server.services, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(address.path, dict(parse_qsl(address.query)), dict(self.headers), body)
        services.requests.append(request)
        fault = services.fault(request)
        if fault == "time-out" and PATIENCE in self.headers:
            fault = HANGING, ""
        if fault == "time-out":
            services.closing.wait(5)
            return
        status, content, *headers = fault if isinstance(fault, tuple) else services.answer(request)
        content = content.encode() if isinstance(content, str) else content
        sent = content[: len(content) // 2] if fault in ("truncated", "cut short") else content
        with suppress(OSError):
            self.send_response(status)
            for name, value in {
                "Content-Length": len(sent if fault == "cut short" else content),
                **dict(*headers),
            }.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(sent)

    do_GET = do_POST = handle_request

    def log_message(self, *_):
        pass


@contextmanager
def serving(services, poll_seconds=0.01):
    """Yields the address."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.services = services
        thread = threading.Thread(target=server.serve_forever, args=(poll_seconds,))
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            services.closing.set()
            server.shutdown()
            thread.join()
