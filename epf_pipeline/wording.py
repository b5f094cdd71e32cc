"""Names and cells as they are compared, and as they stand in messages."""

import re
import shlex
import unicodedata
from collections.abc import Iterable


def plain(label: object) -> str:
    """A label as lower-case words without accents or punctuation, for comparing."""
    letters = unicodedata.normalize("NFKD", str(label)).casefold()
    return " ".join(re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c))))


def parted(label: str) -> str:
    """`SpotPriceEUR` as `Spot Price EUR`. `kWh` stays whole."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])(?!Wh)|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", label)


def words(label: str) -> str:
    """As `plain`, with the words that capitals run together set apart."""
    return plain(parted(label))


def argument(text: str) -> str:
    """Text as it must be typed after a flag."""
    return shlex.quote(" ".join(text.split()))


def listed(names: Iterable[str], conjunction: str = "and", most: int = 25) -> str:
    items = list(names)
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most} more"]
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else "".join(items)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(cell: object) -> str:
    text = " ".join(str(cell).split())
    return f"'{text if len(text) <= 60 else text[:57] + '...'}'"


def never_a_formula(text: str) -> str:
    """For a CSV cell: a spreadsheet runs text that starts like a formula, unless a quote comes first."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
