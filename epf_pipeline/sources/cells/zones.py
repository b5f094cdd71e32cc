"""Bidding zones as files spell them: `DK1`, `DK_1`, `BZN|DK1`, `West Denmark`, `Dänemark 1`."""

import re
from dataclasses import dataclass

from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.sources.cells.quantities import beyond_price
from epf_pipeline.sources.interface import Context
from epf_pipeline.wording import parted, plain

_GERMANY = "DE|Germany|Deutschland|Allemagne|Duitsland|Tyskland"
_NAMES = {
    "at": "Österreich|Oesterreich|Autriche",
    "be": "Belgien|Belgique|België",
    "ch": "Schweiz|Suisse|Svizzera",
    "cz": "Czech Republic|Tschechien|Česko",
    "de_lu": f"{_GERMANY}|Germany/Luxembourg|Deutschland/Luxemburg",
    "de_at_lu": f"{_GERMANY}|Germany/Austria/Luxembourg|Deutschland/Österreich/Luxemburg",
    "ee": "Estland|Eesti",
    "es": "Spanien|España|Espagne|Espanha",
    "fi": "Finnland|Suomi",
    "fr": "Frankreich|Francia|Frankrijk",
    "gr": "Griechenland",
    "hr": "Kroatien|Hrvatska",
    "hu": "Ungarn|Magyarország",
    "ie": "Ireland",
    "it_nord": "Northern Italy|Italien (Nord)|Italy (North)",
    "lt": "Litauen|Lietuva",
    "lv": "Lettland|Latvija",
    "nl": "Niederlande|Nederland|Pays-Bas",
    "pl": "Polen|Polska",
    "ro": "Rumänien",
    "si": "Slowenien|Slovenija",
    "sk": "Slowakei|Slovensko",
}
_NUMBERED = {"dk": "Denmark|Dänemark|Danmark", "no": "Norway|Norwegen|Norge", "se": "Sweden|Schweden|Sverige"}
ONE_ZONE_UNTIL_2018 = {"de_lu": {"de_at_lu"}, "at": {"de_at_lu"}, "de_at_lu": {"de_lu", "at"}}
_WITHOUT_PRESET = {"np", "pjm", "sys", "gb", "uk", "it", "dk", "se", "rs", "tr"}
_LONGEST_NAME = 4
_LONGEST_CODE = 4


def _compact(name: str) -> str:
    return plain(name).replace(" ", "")


def _spellings() -> dict[str, list[str]]:
    """The presets that each spelling may mean."""
    found: dict[str, list[str]] = {}
    for market in dict.fromkeys([*_NAMES, *PRESETS]):
        preset = PRESETS[market]
        codes = preset.get("zones", {})
        if "entsoe" not in codes:
            continue
        names = [market, preset["title"], *_NAMES.get(market, "").split("|")]
        names += [codes.get(operator, "") for operator in ("gme", "energy_charts", "nordpool", "entsoe")]
        names += [country + market[2:] for country in _NUMBERED.get(market[:2], "").split("|") if country]
        for name in dict.fromkeys(map(_compact, filter(None, names))):
            found.setdefault(name, []).append(market)
    return found


_MARKETS = _spellings()


@dataclass(frozen=True)
class Mentions:
    """The zones that a header or a title names."""

    own: bool
    others: dict[str, str]
    """The market of each other zone, by its spelling in the text."""


class Zones:
    """Tells the zone that is wanted, which is the market's or that of `--zone`, from all others."""

    def __init__(self, context: Context) -> None:
        market, asked = context.market, context.options.zone
        names = [asked] if asked else [market.name, market.title, *market.zones.values()]
        self._own = {_compact(name) for name in names} - {""}
        presets = _MARKETS.get(_compact(asked), [])[:1] if asked else [market.name]
        presets += [] if asked else _MARKETS.get(_compact(market.zones.get("benchmark", "")), [])
        self._own |= {name for name, markets in _MARKETS.items() if set(presets) & set(markets)}

    def is_own(self, cell: str) -> bool:
        return _compact(cell.rpartition("|")[2]) in self._own or _compact(cell) in self._own

    def is_other(self, cell: str) -> bool:
        """True for the zone of another preset."""
        return _compact(cell.rpartition("|")[2]) in _MARKETS and not self.is_own(cell)

    def is_known(self, cell: str) -> bool:
        return self.is_own(cell) or self.is_other(cell) or _compact(cell) in _WITHOUT_PRESET

    def in_text(self, text: str) -> Mentions:
        rest = _compact(beyond_price(text))
        if rest in self._own:
            return Mentions(True, {})
        if rest in _MARKETS and rest != "hr":  # `price_hr` is more often an hourly price than Croatia's
            return Mentions(False, {beyond_price(text).upper(): _MARKETS[rest][0]})
        if re.search(r"neighbou?r|anrainer|nachbar|voisin", plain(text)):
            return Mentions(False, {})
        names = self._names_in(text)
        # Chinese and Japanese have no spaces between words.
        unspaced = any(not name.isascii() and name in _compact(text) for name in self._own)
        others = {name: _MARKETS[_compact(name)][0] for name in names if _compact(name) not in self._own}
        return Mentions(unspaced or len(others) < len(set(names)), others)

    def _names_in(self, text: str) -> list[str]:
        """The longest name at each place, so that `DE/AT/LU` is neither Germany nor Austria."""
        text = re.sub(r"(?i)nord ?pool", "", text)
        tokens = re.findall(r"[^\W\d_]+|\d+", parted(text))
        names, at = [], 0
        while at < len(tokens):
            spans = (" ".join(tokens[at:end]) for end in range(min(at + _LONGEST_NAME, len(tokens)), at, -1))
            name = next((span for span in spans if _compact(span) in _MARKETS or _compact(span) in self._own), "")
            if name and not _may_be_a_word(name, text):
                names.append(name)
            at += max(1, len(name.split()))
        return names


def _may_be_a_word(name: str, text: str) -> bool:
    """`at`, `be` and `de` are words too, and so is the `DE` of `PRECIO DE MERCADO`."""
    if len(name) > _LONGEST_CODE or not (name.isalpha() and name.isascii()):
        return False
    in_a_sentence = text.isupper() and len(name) < 3 and re.search(rf"[A-Z] {name} [A-Z]{{4}}", text)
    return not name.isupper() or bool(in_a_sentence)
