"""The places whose weather moves a market's price, and those of the presets.

`places.csv` has each zone's places with a weight for each role: gigawatts, or millions of people. Its positions
and weights are a model's estimates from general knowledge, not a register of plants. `places_edition_1.csv` has
the zones whose places have been changed, as they were for the lakes that began their weather with them.
"""

import csv
from functools import cache
from importlib.resources import files
from typing import Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

Role = Literal["onshore_wind", "offshore_wind", "sun", "people"]

MOST_PLACES = 200
"""Of a user's own. The address of a request lists them all, and servers refuse one that is much longer."""

_MOST_PRESET_PLACES = 40
"""Their whole archive then costs a third of Open-Meteo's free hourly quota."""
_NEIGHBOURS_WIND_PLACES, _NEIGHBOURS_SUN_PLACES = 10, 4
_INDIRECT_SHARE = 0.3
"""How much a zone counts that moves the price only through a third, or through a thin link."""

# zone: its neighbours, then those that count less
_NEIGHBOURS = {
    "at": ("de_lu cz hu si", "it_nord"),
    "be": ("nl fr de_lu", "gb"),
    "bg": ("ro gr", "hu"),
    "ch": ("de_lu fr at it_nord", ""),
    "cz": ("de_lu at pl sk", "hu"),
    "de_lu": ("nl dk1 dk2 at be cz", "fr pl se4"),
    "dk1": ("de_lu dk2 no2", "nl se3 gb"),
    "dk2": ("de_lu dk1 se4", "se3"),
    "ee": ("fi lv lt", "se2 se3"),
    "es": ("pt", "fr"),
    "fi": ("se1 se2 se3 ee", "lt no4"),
    "fr": ("be", "de_lu es gb it_nord nl"),
    "gr": ("bg", "ro it_sud"),
    "hr": ("hu si", "at ro de_lu"),
    "hu": ("at ro hr sk si", "de_lu bg"),
    "ie": ("gb", ""),
    "it_cala": ("it_sud it_sici it_csud", ""),
    "it_cnor": ("it_nord it_csud it_sud it_sard", ""),
    "it_csud": ("it_sud it_cnor it_sard it_cala it_sici", "it_nord"),
    "it_nord": ("it_cnor it_csud it_sud", "fr de_lu at"),
    "it_pun": ("", "fr de_lu at"),
    "it_sard": ("it_csud it_cnor it_sud", ""),
    "it_sici": ("it_cala it_sud it_csud", ""),
    "it_sud": ("it_csud it_cala it_sici", "gr"),
    "lt": ("lv ee se4 fi", "pl se3"),
    "lv": ("lt ee fi", "se4 pl"),
    "nl": ("de_lu be", "gb dk1 fr"),
    "no1": ("no2 no3 se3 se2", "dk1 de_lu"),
    "no2": ("dk1 no1", "de_lu nl gb se3"),
    "no3": ("no4 se2 se1", "no1 fi"),
    "no4": ("no3 se1 se2", "fi"),
    "no5": ("no1 no2 no3", "se3 dk1 de_lu"),
    "pl": ("de_lu cz lt se4 sk", ""),
    "pt": ("es", ""),
    "ro": ("bg hu", "gr at"),
    "se1": ("se2 fi no4", "no3 se3"),
    "se2": ("se1 se3 no3", "fi no4"),
    "se3": ("se2 se4 se1 fi no1", "dk1 de_lu"),
    "se4": ("se3 dk2 se2", "de_lu dk1 lt pl"),
    "si": ("at hr hu it_nord", "de_lu"),
    "sk": ("cz hu", "pl de_lu at ro"),
}
_ITALY = "it_nord it_cnor it_csud it_sud it_cala it_sici it_sard"
# Zones that are no more, with the one that took their place
SUCCESSORS = {"de_at_lu": "de_lu", "it_brnn": "it_sud", "it_fogn": "it_sud", "it_prgp": "it_sici", "it_rosn": "it_cala"}


class Place(BaseModel):
    """A point with one role. Weights only count against those of the other places of the same series."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str = ""
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    role: Role
    weight: float = Field(default=1.0, gt=0)
    neighbour: bool = False
    """It lies in another zone. Neighbours' wind and sun make series of their own."""

    @property
    def point(self) -> str:
        """To a hundred metres, which no weather model resolves."""
        return f"{self.latitude:.3f},{self.longitude:.3f}"


def preset_places(zone: str, edition: int = 2) -> tuple[Place, ...]:
    """The zone's own places, and the weightiest wind and sun of its neighbours."""
    zone = SUCCESSORS.get(zone, zone)
    direct, indirect = _NEIGHBOURS[zone]
    abroad = [
        place.model_copy(update={"weight": round(place.weight * share, 2), "neighbour": True})
        for zones, share in ((direct, 1.0), (indirect, _INDIRECT_SHARE))
        for place in _places_in(zones, edition)
    ]
    wind = _weightiest([place for place in abroad if place.role.endswith("wind")], _NEIGHBOURS_WIND_PLACES)
    sun = _weightiest([place for place in abroad if place.role == "sun"], _NEIGHBOURS_SUN_PLACES)
    own = _places_in(_ITALY if zone == "it_pun" else zone, edition)
    if len(own) > _MOST_PRESET_PLACES:
        by_role = [[place for place in own if place.role == role] for role in get_args(Role)]
        own = [place for places in by_role for place in _weightiest(places, _MOST_PRESET_PLACES // len(by_role))]
    room = _MOST_PRESET_PLACES - len(own)
    sun = sun[: room // 3]
    return (*own, *wind[: room - len(sun)], *sun)


def _weightiest(places: list[Place], count: int) -> list[Place]:
    return sorted(places, key=lambda place: -place.weight)[:count]


def _places_in(zones: str, edition: int) -> list[Place]:
    table = _table("places.csv") | (_table("places_edition_1.csv") if edition == 1 else {})
    return [place for zone in zones.split() for place in table[zone]]


@cache
def _table(file: str) -> dict[str, list[Place]]:
    by_zone: dict[str, list[Place]] = {}
    for row in csv.DictReader((files(__package__) / file).read_text(encoding="utf-8").splitlines()):
        position = {key: row[key] for key in ("name", "latitude", "longitude")}
        for role in get_args(Role):
            if row[role]:
                place = Place.model_validate(position | {"role": role, "weight": row[role]})
                by_zone.setdefault(row["zone"], []).append(place)
    return by_zone
