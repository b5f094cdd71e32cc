"""What the name of a column, of a kind of row or of a section says about the quantity under it."""

import re

from epf_pipeline.sources.cells.units import Unit
from epf_pipeline.wording import plain, words

# The patterns see names in lower case and without accents, and Japanese without its voicing marks.
_PRICE = re.compile(
    r"price|prezz|preis|\bprix|precio|\bpreco|\bpri[j]?s|pri[j]?s\b|\bcen[ay]\b|hinta|kaina|fiyat|\bpret\b|\bcijena"
    r"|цен[аы]|ціна|τιμη|价格|電價|电价|価格|フライス|가격"
    r"|\b(lmp|lbmp|pun|mcp|spot|rrp|smp|ptf|rce|pml|pld|hoep|usep)\b"
)
_OTHER_QUANTITY = re.compile(
    r"\b(gas|ng|ngprice|gasprice|fuel|coal|oil|co2|carbon|eua|ttf|mw|gw|kw|reserve|[am]frr|fcr)\b"
    r"|^(?!.*\b(dam|day ahead)\b).*\b(rt|rtm|real time)\b|load(?! zone)|demand|consum|temp|wind|solar|generat"
    r"|power(?! ?price)|carico|last\b"
    r"|consomm|verbrauch|erzeugung|forbru[kg]|kulutus|^(energy |energia )?[kmg]wh$"
)
_OTHER_PRODUCT = re.compile(
    r"intraday|imbalance|balancing|ausgleichs|regel(leistung|energie|arbeit)|\becarts?\b|desvio|bilanciament"
    r"|bilansow|\b(on|o|u)balans|reguler|\b(id ?[13]|ida ?\d|capacity|futures|gaz|aardgas|erdgas|nettleie|turpe)\b"
    r"|intradiar|infrajour|(grid|network) (tariff|charge)|netzentgelt"
    r"|\b(erd|aard)?(gas|kohle|kol|ol|olje)(preis|pris|prijs)"
)
_VOLUME = re.compile(r"volum|wolumen|quantit|menge|mennyiseg|mnozstvi|hacim|\bmcv\b")
_WEIGHTED = re.compile(r"volume ?weighted")
_EARLIER_COPY = re.compile(
    r"\b(lag(ged)?|prev(ious)?|prior|yesterday|shift(ed)?|ago|t \d+|vortag|vorwoche|gestern|gisteren|igar|eilen"
    r"|wczoraj|ayer|anterior|veille|ieri|precedente?)\d*[hdw]?\b"
)
_NO_PRICE = re.compile(
    r"\b(version|revision|id|ptid|flag|code|rank|count|status|rolling|diff|delta|change|log|scaled|normali[sz]ed|std"
    r"|spread|error|ratio|z ?score|volatility)\b|differen[czt]|anderung"
)
_COMPONENT = re.compile(r"\b(congestion|loss(es)?|component|mcc|mlc|mce|mcl|mghg|adder|uplift|markup|fees?|tax|vat)\b")
_WITH_OR_WITHOUT = re.compile(r"\b(in[ck]l\w*|ex[ck]?l?|excluding|with(out)?|no|net|plus|free|adjusted|before|after)\b")
_VARIANT = re.compile(
    r"\b(min|max|minimum|maximum|low|high|open|close|mean|avg|average|median|ma\d*|daily|weekly|monthly|cap|floor"
    r"|bid|ask|buy|sell|import|export|retail|vat|tax|[dj] [1-7]|next|lead)\b"
)
_DAY_AHEAD = r"day ?ahead|da|dam"
_PRICE_WORDS = re.compile(
    rf"\b(prices?|prezzo|preis|precio|prix|pris|prijs|spot|{_DAY_AHEAD}|day|ahead|auction|eur|[km]wh|per|bzn"
    r"|lb?mp|mcp|market|clearing|total|zonal)\b"
)
_FORECAST = re.compile(
    r"forecast|predict|projected|predispatch|progno[sz]|previs|prevu|pronost|ennuste|voorspel|tahmin|vorhersage"
    r"|predik|verwacht|elorejelz|прогноз|予測|预测|^fc$|\b(fcs?t|pred|y?hat|[pq][159]0)\b"
)
# What a name may add to "price" without making it another one
_ELECTRICITY = re.compile(
    r"\b(electric\w*|energ\w*|power|(borsen)?strom|borsen?|el|sahkon?|stroom|wholesale|marginale?|system|hourly|base"
    r"|area|zone|mercado|markt|diario|de|del|du|la|in|of|euros?|ct|cents?|c|usd|gbp|[dns][eko]k)\b"
)


class Name:
    """A header, a title, or the words in a row."""

    def __init__(self, name: str) -> None:
        text, worded = plain(name), words(name)
        self.unit = Unit(name)
        self.is_price = bool(_PRICE.search(text) or _PRICE.search(worded) or self.unit.written)
        self.is_day_ahead = bool(re.fullmatch(rf"({_DAY_AHEAD})( .*)?", worded))
        self.is_forecast = bool(_FORECAST.search(text))
        self.is_volume = bool(_VOLUME.search(text)) and not _WEIGHTED.search(text)
        self.is_other_product = bool(_OTHER_PRODUCT.search(text)) or self.is_forecast
        """What has a price too: another market for power, a fuel or the grid. So has a forecast of the price."""
        self.is_other_quantity = bool(_OTHER_QUANTITY.search(text)) or self.is_other_product or self.is_volume
        """Load, a volume, a fuel, or the price of another product."""
        measured = re.search(r"\b(load(?! zone)|demand|consumption|generation|temperature|[mg]w)\b", text)
        self.heads_other_table = self.is_other_product or (bool(measured or self.is_volume) and not self.is_price)
        """Stricter than for a column, since a title has words such as `last updated` and `download`."""

        self.is_earlier_copy = bool(_EARLIER_COPY.search(worded))
        component = _COMPONENT.search(worded) and not _WITH_OR_WITHOUT.search(worded)
        self.is_no_price = bool(component or _NO_PRICE.search(worded) or self.is_earlier_copy)
        """What stands beside a price and often has its name: its version, a component, a lagged copy."""
        self.is_variant = bool(_VARIANT.search(worded) or "system energy price" in worded)
        """A maximum, a mean or a bid. It may be the price that is wanted, but not beside a plain one."""
        self.further_words = beyond_price(re.sub(r"[\[(].*", "", name))
        """What it says outside brackets, besides that it is a day-ahead price."""
        self.is_qualified = bool(_ELECTRICITY.sub("", _PRICE.sub(" ", self.further_words)).strip())
        """One of those is not known to leave the price as it is. That may be in any language."""


def without_forecast(name: str) -> str:
    return " ".join(word for word in plain(name).split() if not _FORECAST.search(word))


def beyond_price(name: str) -> str:
    """What a name says besides that it is a day-ahead price, such as its zone."""
    return " ".join(_PRICE_WORDS.sub("", words(name)).split())
