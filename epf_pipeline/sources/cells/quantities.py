"""What the name of a column, of a kind of row or of a section says about the quantity under it."""

import re

from epf_pipeline.sources.cells.units import price_unit_in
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


def names_price(name: str) -> bool:
    return bool(_PRICE.search(plain(name)) or _PRICE.search(words(name)) or price_unit_in(name))


def names_other_quantity(name: str) -> bool:
    """Load, a volume, a fuel, or the price of another product."""
    return bool(_OTHER_QUANTITY.search(plain(name))) or names_other_product(name) or names_volume(name)


def names_other_product(name: str) -> bool:
    """What has a price too: another market for power, a fuel or the grid. A forecast of the price is one as well."""
    return bool(_OTHER_PRODUCT.search(plain(name))) or names_forecast(name)


def heads_other_table(title: str) -> bool:
    """Stricter than for a column, since a title has words such as `last updated` and `download`."""
    measured = re.search(r"\b(load(?! zone)|demand|consumption|generation|temperature|[mg]w)\b", plain(title))
    return names_other_product(title) or (bool(measured or names_volume(title)) and not names_price(title))


def names_volume(name: str) -> bool:
    return bool(_VOLUME.search(plain(name))) and not _WEIGHTED.search(plain(name))


def names_earlier_copy(name: str) -> bool:
    return bool(_EARLIER_COPY.search(words(name)))


def names_no_price(name: str) -> bool:
    """What stands beside a price and often has its name: its version, a component, a lagged copy."""
    text = words(name)
    component = _COMPONENT.search(text) and not _WITH_OR_WITHOUT.search(text)
    return bool(component or _NO_PRICE.search(text) or _EARLIER_COPY.search(text))


def names_variant(name: str) -> bool:
    """A maximum, a mean or a bid. It may be the price that is wanted, but not beside a plain one."""
    text = words(name)
    return bool(_VARIANT.search(text) or "system energy price" in text)


def names_day_ahead(name: str) -> bool:
    return bool(re.fullmatch(rf"({_DAY_AHEAD})( .*)?", words(name)))


def names_forecast(name: str) -> bool:
    return bool(_FORECAST.search(plain(name)))


def without_forecast(name: str) -> str:
    return " ".join(word for word in plain(name).split() if not _FORECAST.search(word))


def qualifies_price(name: str) -> bool:
    """Whether a name has a word that is not known to leave the price as it is. It may be in any language."""
    rest = _PRICE.sub(" ", beyond_price(re.sub(r"[\[(].*", "", name)))
    return bool(_ELECTRICITY.sub("", rest).strip())


def beyond_price(name: str) -> str:
    """What a name says besides that it is a day-ahead price, such as its zone."""
    return " ".join(_PRICE_WORDS.sub("", words(name)).split())
