"""Units, read from a file's labels and converted to the series' own. Currencies are never converted."""

import re

from epf_pipeline.errors import InputError
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.interface import Context
from epf_pipeline.sources.layout import Scale
from epf_pipeline.wording import listed, quoted

_CODES = (
    "EUR|USD|GBP|CHF|DKK|NOK|SEK|PLN|CZK|HUF|RON|BGN|HRK|RSD|UAH|RUB|TRY|AUD|NZD|CAD|SGD|JPY|CNY|INR|KRW|BRL|MXN|ZAR"
)
_RARER_CODES = "COP|CLP|ARS|PEN|PHP|ISK|ILS|MYR|THB|TWD|VND|IDR|KZT|MKD|PKR"
_DOLLARS = ("USD", "AUD", "NZD", "CAD", "SGD", "MXN", "BRL")
_CROWNS = ("DKK", "NOK", "SEK")
# How money is written: the currencies that it can mean, and its size in their main unit
_MONEY: dict[str, tuple[tuple[str, ...], float]] = {
    "€|euros?|евро": (("EUR",), 1),
    r"\$|dollars?": (_DOLLARS, 1),
    "£": (("GBP",), 1),
    "¥": (("JPY", "CNY"), 1),
    "kr": (_CROWNS, 1),
    "zł": (("PLN",), 1),
    "kč": (("CZK",), 1),
    "c€|€ ?c(?:t|ents?)?|euro?[ _-]?c(?:t|ents?)|c(?:t|ents?)[ _]?(?:€|eur)": (("EUR",), 0.01),
    "cents?|c[eé]ntim[eo]s|centesimi|senti|cts?|c|¢|snt": (("EUR", *_DOLLARS), 0.01),
    "øre|öre|ore": (_CROWNS, 0.01),
    "p|pence": (("GBP",), 0.01),
    "rp|rappen": (("CHF",), 0.01),
}
# These are words or initials too, so they count only in a unit or in brackets.
_MONEY_IN_WORDS: dict[str, tuple[tuple[str, ...], float]] = {
    "rs|₹|rupees?": (("INR", "PKR", "LKR", "NPR"), 1),
    "paise": (("INR",), 0.01),
    "円|yen|￥": (("JPY",), 1),
    "元|yuan|rmb": (("CNY",), 1),
    "원|₩|won": (("KRW",), 1),
    "tl|₺|lira": (("TRY",), 1),
    "ft|forint": (("HUF",), 1),
    "lei": (("RON", "MDL"), 1),
    "zl|z[lł]oty(?:ch)?": (("PLN",), 1),
    "kc": (("CZK",), 1),
    "лв|leva?": (("BGN",), 1),
    "грн|₴": (("UAH",), 1),
    "₽|руб|rubles?": (("RUB",), 1),  # noqa: RUF001
    "reais": (("BRL",), 1),
    "pounds?|sterling": (("GBP",), 1),
    "kron[eo]r": (_CROWNS, 1),
    "pesos?": (("MXN", "COP", "CLP", "ARS", "PHP"), 1),
} | {code: ((code,), 1) for code in _RARER_CODES.split("|")}
_START, _END = r"(?<![^\W\d_])", r"(?![^\W_])"
_ANY_MONEY = "|".join([*reversed(_MONEY), _CODES, *_MONEY_IN_WORDS])
_PRICE = re.compile(
    rf"(?:{_START}|(?=[€$£]))(?:({_ANY_MONEY})\.?[\s_]*(?:/|per|pro|par|por|je)?[\s_]*)?([kmg]wh)[re]?{_END}", re.I
)
_CURRENCY = re.compile(rf"{_START}(?:{_CODES}){_END}|[€$£¥]", re.I)
_CURRENCY_WORD = re.compile(
    rf"(?:[\[(]|_|\b(?:in|en|i|v|w) |\s(?=\w{{6}}))({'|'.join(_MONEY_IN_WORDS)}|dollars?|kr|zł|kč)\.?(?:[\])]|$)", re.I
)
_MULTIPLE = re.compile(rf"{_START}[km] ?(?:€|eur|\$|£)|(?:/|per) ?10+ ?[km]wh", re.I)
_ENERGY_IN_WORDS = {
    "kWh": r"kilowatt[ -]?(?:hour|stunde|heure|uur|timm?e)|kW[ ·⋅*]h\b|кВт[ ·⋅*.]?(?:ч|год)|千瓦[时時]",
    "MWh": r"megawatt[ -]?(?:hour|stunde|heure|uur|timm?e)|MW[ ·⋅*]h\b|МВт[ ·⋅*.]?(?:ч|год)|兆瓦[时時]",
}
CURRENCY_SIGN = re.compile(rf"[€$£¥]|(?<![A-Z])(?:{_CODES})(?![A-Z])")
# Only the order of magnitude matters: it tells a price per kWh from one per MWh, and converts nothing.
_PER_EURO = {
    1: "EUR USD GBP CHF AUD NZD CAD SGD BGN",
    5: "PLN RON BRL PEN ILS MYR",
    10: "DKK NOK SEK HRK CNY",
    25: "CZK TRY MXN ZAR UAH THB TWD",
    60: "INR RUB RSD PHP MKD",
    150: "JPY ISK",
    400: "HUF KZT PKR",
    1200: "KRW CLP",
    4000: "COP",
}
_PER_MWH = {"kwh": 1000.0, "mwh": 1.0, "gwh": 0.001}

# A series' unit: how labels spell the units that convert to it, each with its factor and offset
_SCALES: dict[str, dict[str, tuple[float, float]]] = {
    "MW": {"mwh?|maw": (1, 0), "kwh?": (1e-3, 0), "gwh?": (1e3, 0), "wh?": (1e-6, 0)},
    "°C": {
        "(?:[°º]|deg) ?c|celsius|c": (1, 0),
        "(?:[°º]|deg) ?f|fahrenheit|f": (5 / 9, -160 / 9),
        "kelvin|k": (1, -273.15),
    },
    "m/s": {"m/s|ms": (1, 0), "km[/_]?h": (1 / 3.6, 0), "mp/?h": (0.44704, 0), "kn|knots": (1852 / 3600, 0)},
    "W/m²": {"kw[/_]?m-?[²2]": (1000, 0), "w[/_]?m-?[²2]": (1, 0)},
}


def _meaning(money: str) -> tuple[tuple[str, ...], float]:
    spellings = (_MONEY | _MONEY_IN_WORDS).items()
    meanings = (meaning for pattern, meaning in spellings if re.fullmatch(pattern, money, re.I))
    return next(meanings, ((money.upper(),), 1.0))


def check_currency(money: str, context: Context, what: str) -> float:
    """The size of `money` in the market's currency: 0.01 for cents. Another currency is refused."""
    market, (currencies, size) = context.market, _meaning(money)
    if market.currency.upper() not in currencies:
        raise InputError(
            f"{what} is in {currencies[0]}, and {market.name} is in {market.currency}. Currencies are not converted: "
            f"get the file in {market.currency}, or import it into a new market with --timezone and "
            f"--currency {currencies[0]}."
        )
    return size


class Unit:
    """What a label, a title or a cell says about money."""

    def __init__(self, text: str) -> None:
        whole, label = next((match for match in _PRICE.finditer(text) if match[1]), None), _in_words(text)
        self.is_price_unit = whole is not None
        self.written = first[0] if (first := whole or CURRENCY_SIGN.search(text)) else ""
        """The first price unit, or else the currency; empty if it has neither."""
        self.currency_word = f"({word[1]})" if (word := _CURRENCY_WORD.search(text.strip())) else ""
        """Money that a title names in words, as in `Ceny v Kč`, in the form that a label has it."""
        self.is_currency = bool(re.fullmatch(_CODES, text))
        self.names_energy = bool(_PRICE.search(label))
        """Whether it says what the price is of, such as a kWh."""
        in_units = [match[1] for match in _PRICE.finditer(label) if match[1]]
        self.money = [*_CURRENCY.findall(label), *_CURRENCY_WORD.findall(label), *in_units]

    def is_foreign_to(self, market: Market) -> bool:
        return bool(self.money) and not any(market.currency.upper() in _meaning(name)[0] for name in self.money)


def _in_words(label: str) -> str:
    """`SpotPriceDKK` as `SpotPrice DKK`, `centsPerKwh` as `cents Per Kwh`, and `kilowatt-hour` as `kWh`."""
    for unit, spellings in _ENERGY_IN_WORDS.items():
        label = re.sub(spellings, unit, label, flags=re.I)
    return re.sub(r"(?<=[a-z])(?=(Eur|Cents?|Ct)?(Per)?[KM][Ww]h)|(?<=[a-z]{3})(?=[A-Z]{3})", " ", label)


def scale_of(series: str, label: str, context: Context) -> Scale | None:
    """To the series' unit. `--unit` overrules the label; None if neither tells the unit."""
    unit, stated = context.market.spec(series).unit, context.options.units.get(series)
    context.heeded.add(f"unit of {series}")
    scale = _price_scale(stated or label, context) if unit.endswith("/MWh") else scale_to(unit, stated or label)
    if scale is None and stated and stated != unit:
        mend = "Give a unit such as EUR/MWh, ct/kWh, kW or °F." if unit else "It has no unit: leave --unit out."
        raise InputError(f"{quoted(stated)} cannot be converted to the unit of '{series}' ({unit or 'none'}). {mend}")
    return scale


def scale_to(unit: str, label: str) -> Scale | None:
    for pattern, (factor, offset) in _SCALES.get(unit, {}).items():
        # A single letter is a unit only at the end of a label.
        match = re.search(rf"{_START}(?=\S\S[^\W_]|[^\W_]{{2}}|[°º]|\w/|\w\W*$)(?:{pattern}){_END}", label, re.I)
        if match:
            return Scale(factor, offset, per_period=unit == "MW" and match[0].lower().endswith("h"))
    return None


def _price_scale(label: str, context: Context) -> Scale | None:
    label, own = _in_words(label), context.market.currency
    matches, currency = list(_PRICE.finditer(label)), _CURRENCY.findall(label)
    per = next((match for match in matches if match[1]), matches[0] if matches else None)
    cents = [] if per else re.findall(rf"(?i){_START}((?:euro?)?cents?|ct|øre|öre|pence){_END}", label)
    for money in (currency or _CURRENCY_WORD.findall(label)) + cents:
        check_currency(money, context, quoted(label))
    energy = per[2][0].upper().replace("K", "k") + "Wh" if per else "kWh"
    other = per and not per[1] and re.search(r"([^\W\d_]+)\s*/\s*$", label[: per.start()])
    if _MULTIPLE.search(label) or (not per and re.search(r"(?i)/\s*(mmbtu|therm|gj|wh)", label)):
        raise InputError(
            f"the unit of {quoted(label)} is not clear. Convert the values to {own}/MWh, and say so there."
        )
    implied = not per or per[1] or currency or energy != "kWh"
    names_money = other[1].lower() in (own.lower(), "price", "currency") if other else implied
    if cents or not names_money:
        flags = listed((f"--unit {money}/{energy}" for money in (small_unit(own), not cents and own) if money), "or")
        raise InputError(
            f"the unit of {quoted(label)} is not clear. If it is in {own}, state it, as in {flags}. "
            "Another currency needs a market of its own, made with --currency."
        )
    if per is None:
        return Scale() if currency else None
    return Scale((check_currency(per[1], context, quoted(label)) if per[1] else 1) * _PER_MWH[energy.lower()])


def small_unit(currency: str) -> str | None:
    """How `--unit` spells a hundredth of the currency, if prices are ever quoted in that."""
    return next((name for name in ("ct", "ore", "p", "rp", "paise") if currency.upper() in _meaning(name)[0]), None)


def per_euro(currency: str) -> int | None:
    """Roughly how much of a currency a euro buys; None if that is not known."""
    return next((amount for amount, codes in _PER_EURO.items() if currency.upper() in codes.split()), None)
