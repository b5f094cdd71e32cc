"""The markets that need no configuration, as the settings that `epf.toml` overrides."""

from datetime import date, time
from typing import Any

from epf_pipeline.markets.places import SUCCESSORS, preset_places
from epf_pipeline.markets.series import LOADS

Preset = dict[str, Any]

_COUPLED: Preset = {"timezone": "Europe/Brussels", "quarter_hours_from": date(2025, 10, 1)}

# name: title, holidays, EIC, Energy-Charts zone, Nord Pool area, latitude and longitude of the load centre
_EUROPE: dict[str, tuple[str, str, str, str, str | None, float, float]] = {
    "at": ("Austria", "AT", "10YAT-APG------L", "AT", "AT", 48.21, 16.37),
    "be": ("Belgium", "BE", "10YBE----------2", "BE", "BE", 50.85, 4.35),
    "bg": ("Bulgaria", "BG", "10YCA-BULGARIA-R", "BG", "BG", 42.70, 23.32),
    "ch": ("Switzerland", "CH-ZH", "10YCH-SWISSGRIDZ", "CH", None, 47.38, 8.54),
    "cz": ("Czechia", "CZ", "10YCZ-CEPS-----N", "CZ", None, 50.08, 14.44),
    "de_at_lu": (
        "Germany, Austria and Luxembourg, to 2018",
        "DE",
        "10Y1001A1001A63L",
        "DE-AT-LU",
        None,
        50.11,
        8.68,
    ),
    "de_lu": ("Germany and Luxembourg", "DE", "10Y1001A1001A82H", "DE-LU", "GER", 50.11, 8.68),
    "dk1": ("West Denmark", "DK", "10YDK-1--------W", "DK1", "DK1", 56.16, 10.20),
    "dk2": ("East Denmark", "DK", "10YDK-2--------M", "DK2", "DK2", 55.68, 12.57),
    "ee": ("Estonia", "EE", "10Y1001A1001A39I", "EE", "EE", 59.44, 24.75),
    "es": ("Spain", "ES", "10YES-REE------0", "ES", None, 40.42, -3.70),
    "fi": ("Finland", "FI", "10YFI-1--------U", "FI", "FI", 60.17, 24.94),
    "fr": ("France", "FR", "10YFR-RTE------C", "FR", "FR", 48.86, 2.35),
    "gr": ("Greece", "GR", "10YGR-HTSO-----Y", "GR", None, 37.98, 23.73),
    "hr": ("Croatia", "HR", "10YHR-HEP------M", "HR", None, 45.81, 15.98),
    "hu": ("Hungary", "HU", "10YHU-MAVIR----U", "HU", None, 47.50, 19.04),
    "ie": ("Ireland (SEM)", "IE", "10Y1001A1001A59C", "IE(SEM)", None, 53.35, -6.26),
    "lt": ("Lithuania", "LT", "10YLT-1001A0008Q", "LT", "LT", 54.69, 25.28),
    "lv": ("Latvia", "LV", "10YLV-1001A00074", "LV", "LV", 56.95, 24.11),
    "nl": ("Netherlands", "NL", "10YNL----------L", "NL", "NL", 52.37, 4.90),
    "no1": ("South-east Norway", "NO", "10YNO-1--------2", "NO1", "NO1", 59.91, 10.75),
    "no2": ("South-west Norway", "NO", "10YNO-2--------T", "NO2", "NO2", 58.15, 8.00),
    "no3": ("Central Norway", "NO", "10YNO-3--------J", "NO3", "NO3", 63.43, 10.40),
    "no4": ("North Norway", "NO", "10YNO-4--------9", "NO4", "NO4", 69.65, 18.96),
    "no5": ("West Norway", "NO", "10Y1001A1001A48H", "NO5", "NO5", 60.39, 5.32),
    "pl": ("Poland", "PL", "10YPL-AREA-----S", "PL", "PL", 52.23, 21.01),
    "pt": ("Portugal", "PT", "10YPT-REN------W", "PT", None, 38.72, -9.14),
    "ro": ("Romania", "RO", "10YRO-TEL------P", "RO", None, 44.43, 26.10),
    "se1": ("Sweden, Luleå", "SE", "10Y1001A1001A44P", "SE1", "SE1", 65.58, 22.15),
    "se2": ("Sweden, Sundsvall", "SE", "10Y1001A1001A45N", "SE2", "SE2", 62.39, 17.31),
    "se3": ("Sweden, Stockholm", "SE", "10Y1001A1001A46L", "SE3", "SE3", 59.33, 18.07),
    "se4": ("Sweden, Malmö", "SE", "10Y1001A1001A47J", "SE4", "SE4", 55.60, 13.00),
    "si": ("Slovenia", "SI", "10YSI-ELES-----O", "SI", None, 46.06, 14.51),
    "sk": ("Slovakia", "SK", "10YSK-SEPS-----K", "SK", None, 48.15, 17.11),
}

# country: the city after which its mainland's clock is named
_CLOCKS = {
    "AT": "Vienna", "BE": "Brussels", "BG": "Sofia", "CH": "Zurich", "CZ": "Prague", "DE": "Berlin",
    "DK": "Copenhagen", "EE": "Tallinn", "ES": "Madrid", "FI": "Helsinki", "FR": "Paris", "GR": "Athens",
    "HR": "Zagreb", "HU": "Budapest", "IE": "Dublin", "LT": "Vilnius", "LV": "Riga", "NL": "Amsterdam",
    "NO": "Oslo", "PL": "Warsaw", "PT": "Lisbon", "RO": "Bucharest", "SE": "Stockholm", "SI": "Ljubljana",
    "SK": "Bratislava",
}  # fmt: skip

# GME zone: title, EIC, Energy-Charts zone, Terna zone, latitude, longitude
_ITALY: dict[str, tuple[str, str, str | None, str | None, float, float]] = {
    "PUN": ("Italy, single national price (PUN)", "10YIT-GRTN-----B", None, "Italy", 41.90, 12.50),
    "NORD": ("North Italy", "10Y1001A1001A73I", "IT-North", "North", 45.07, 7.69),
    "CNOR": ("Centre-north Italy", "10Y1001A1001A70O", "IT-Centre-North", "Centre-North", 43.77, 11.26),
    "CSUD": ("Centre-south Italy", "10Y1001A1001A71M", "IT-Centre-South", "Centre-South", 41.90, 12.50),
    "SUD": ("South Italy", "10Y1001A1001A788", "IT-South", "South", 41.12, 16.87),
    "CALA": ("Calabria", "10Y1001C--00096J", "IT-Calabria", "Calabria", 38.91, 16.59),
    "SICI": ("Sicily", "10Y1001A1001A75E", "IT-Sicily", "Sicily", 38.12, 13.36),
    "SARD": ("Sardinia", "10Y1001A1001A74G", "IT-Sardinia", "Sardinia", 39.22, 9.12),
    "BRNN": ("Brindisi, to 2018", "10Y1001A1001A699", None, None, 40.63, 17.94),
    "FOGN": ("Foggia, to 2018", "10Y1001A1001A72K", None, None, 41.46, 15.54),
    "PRGP": ("Priolo, to 2018", "10Y1001A1001A76C", None, None, 37.16, 15.18),
    "ROSN": ("Rossano, to 2020", "10Y1001A1001A77A", None, None, 39.58, 16.64),
}

# file: title, holidays, currency, first day
_BENCHMARKS: dict[str, tuple[str, str, str, date]] = {
    "NP": ("Nord Pool", "NO", "EUR", date(2013, 1, 1)),
    "PJM": ("PJM COMED", "US", "USD", date(2013, 1, 1)),
    "BE": ("Belgium", "BE", "EUR", date(2011, 1, 9)),
    "FR": ("France", "FR", "EUR", date(2011, 1, 9)),
    "DE": ("Germany", "DE", "EUR", date(2012, 1, 9)),
}

# The literature reads these for the delivery day itself.
_SAME_DAY = {
    name: {"lag": 0} for name in ("generation_forecast", "wind_forecast", "solar_forecast", "renewables_forecast")
}

_INPUT_SOURCES = ("open_meteo_places", "energy_charts_load", "energinet_gas")
"""What a first fetch takes beside the prices, in every European zone that still exists."""
_ENERGINET_AREAS = {"dk1": "DK1", "dk2": "DK2", "no2": "NO2", "se3": "SE3", "se4": "SE4", "de_lu": "DE"}


def _with_inputs(presets: dict[str, Preset]) -> dict[str, Preset]:
    for name, preset in presets.items():
        preset["places"] = preset_places(name)
        if name not in SUCCESSORS:
            preset["default_sources"] += _INPUT_SOURCES
    return presets


def _zones(**codes: str | None) -> dict[str, str]:
    return {operator: code for operator, code in codes.items() if code}


def _europe() -> dict[str, Preset]:
    presets: dict[str, Preset] = {
        name: _COUPLED
        | {
            "title": title,
            "local_timezone": f"Europe/{_CLOCKS[holidays[:2]]}",
            "holidays": holidays,
            "zones": _zones(entsoe=eic, energy_charts=charts, nordpool=area, energinet=_ENERGINET_AREAS.get(name)),
            "default_sources": ("energy_charts",),
            "latitude": latitude,
            "longitude": longitude,
        }
        for name, (title, holidays, eic, charts, area, latitude, longitude) in _EUROPE.items()
    }
    for name in ("es", "pt"):
        presets[name]["zones"]["omie"] = name.upper()
        presets[name] |= {
            "timezone": "Europe/Madrid",
            "default_sources": ("omie",),
            "first_day": date(2023, 1, 1),
        }
    # Energy-Charts has the prices of se3 for private use only.
    for name in ("dk1", "dk2", "se3"):
        presets[name] |= {"default_sources": ("energinet",)}
    presets["de_lu"] |= {"timezone": "Europe/Berlin", "first_day": date(2018, 10, 1)}
    presets["at"] |= {"first_day": date(2018, 10, 1)}
    presets["de_at_lu"] |= {"timezone": "Europe/Berlin", "quarter_hours_from": None}
    presets["ch"] |= {"timezone": "Europe/Zurich", "quarter_hours_from": None, "gate_closure": time(11)}
    presets["ie"] |= {"quarter_hours_from": None, "default_sources": ("entsoe",)}
    return presets


def _italy() -> dict[str, Preset]:
    return {
        f"it_{zone.lower()}": _COUPLED
        | {
            "title": title,
            "timezone": "Europe/Rome",
            "local_timezone": "Europe/Rome",
            "holidays": "IT",
            "first_day": date(2010, 1, 1),
            "zones": _zones(gme=zone, entsoe=eic, energy_charts=charts, terna=terna),
            "default_sources": ("energy_charts",) if charts else ("gme",),
            "latitude": latitude,
            "longitude": longitude,
        }
        for zone, (title, eic, charts, terna, latitude, longitude) in _ITALY.items()
    }


def _benchmark(file: str, title: str, holidays: str, currency: str, first_day: date) -> Preset:
    # Their files have 24 rows every day, which only a clock without changes can hold.
    return {
        "title": f"Open benchmark, {title}",
        "timezone": "UTC",
        "holidays": holidays,
        "currency": currency,
        "first_day": first_day,
        "zones": {"benchmark": file},
        # The published forecasts read every input as it is, a flat day of German load included.
        "series": {name: _SAME_DAY.get(name, {}) | {"check": False} for name in (*_SAME_DAY, *LOADS)},
        "schedule": False,
    }


PRESETS: dict[str, Preset] = {
    "demo": {
        "title": "Demo market",
        "timezone": "Europe/Berlin",
        "holidays": "DE",
        "simulated": True,
        "first_day": date(2020, 1, 1),
        "methods": ("naive_day", "naive_week", "empirical", "kalman_weekly", "esn", "ensemble"),
        "series": _SAME_DAY,
    },
    **_with_inputs(_italy() | _europe()),
    "isone": {
        "title": "ISO New England hub",
        "timezone": "America/New_York",
        "currency": "USD",
        "gate_closure": time(10, 30),
        "holidays": "US",
        "first_day": date(2019, 1, 1),
        "zones": {"isone": "4000"},
        "default_sources": ("isone",),
        "latitude": 42.36,
        "longitude": -71.06,
    },
    **{
        f"bench_{file.lower()}": _benchmark(file, *facts) | {"default_sources": ("benchmark",)}
        for file, facts in _BENCHMARKS.items()
    },
    "bench_de_2020": _benchmark("DE_2015_2020", "Germany 2015-2020", "DE", "EUR", date(2015, 1, 1)),
}
