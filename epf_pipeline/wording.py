"""Names and cells as they are compared, and as they stand in messages."""

import re
import unicodedata
from collections.abc import Iterable


def plain(label: object) -> str:
    """A label as lower-case words without accents or punctuation, for comparing."""
    letters = unicodedata.normalize("NFKD", str(label)).casefold()
    return " ".join(re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c))))


def listed(names: Iterable[str], conjunction: str = "and", most: int = 25) -> str:
    items = list(names)
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most} more"]
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else "".join(items)


def quoted(cell: object) -> str:
    text = " ".join(str(cell).split())
    return f"'{text if len(text) <= 60 else text[:57] + '...'}'"


def never_a_formula(text: str) -> str:
    """For a CSV cell: a spreadsheet runs text that starts like a formula, unless a quote comes first."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
