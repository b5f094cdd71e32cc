"""A household in Stockholm: its settings, and the live services with the ECB's rates beside them."""

from datetime import date, time

from epf_pipeline.markets.clock import DAY, now
from epf_pipeline_tests.sources.live import CET, LiveServices

TARIFF = """
[markets.se3.tariff]
currency = "SEK"
vat = 0.25
surcharge = 0.55
"""


def kronor_per_euro(day):
    return 11 + day.day / 100


class HouseholdServices(LiveServices):
    def __init__(self, first=date(2010, 1, 1)):
        super().__init__(first)
        self.are_down = False

    def fault(self, request):
        return (503, "") if self.are_down else super().fault(request)

    def answer(self, request):
        if request.path != "/stats/eurofxref/eurofxref-daily.xml":
            return super().answer(request)
        day = CET.today() if now() >= CET.instant(CET.today(), time(16)) else CET.today() - DAY
        day -= max(0, day.weekday() - 4) * DAY
        return 200, ecb_reply(day, f"<Cube currency='SEK' rate='{kronor_per_euro(day)}'/>")


def ecb_reply(day, rates):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<gesmes:Envelope xmlns:gesmes="http://www.gesmes.org/xml/2002-08-01"
    xmlns="http://www.ecb.int/vocabulary/2002-08-01/eurofxref">
<Cube><Cube time='{day}'>{rates}</Cube></Cube>
</gesmes:Envelope>"""
