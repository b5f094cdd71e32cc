"""Reads `epf.toml`, and changes it without disturbing the user's comments."""

from collections.abc import Mapping
from typing import Any

import tomlkit

from epf_pipeline.errors import ConfigError
from epf_pipeline.lake.files import write_bytes, writing
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.config import Config, parse_config
from epf_pipeline.markets.market import Market

_HEADER = "# The markets in use, and what differs from their presets. See docs/configuration.md.\n"


def read_config(lake: Lake) -> Config:
    return parse_config(_text(lake), str(lake.config_file), lake.markets_with_first_places())


def set_settings(lake: Lake, section: str, name: str, settings: Mapping[str, Any], replace: bool = False) -> Config:
    """Creates or changes the table `[section.name]`. A change that makes the file invalid is not written."""
    with lake.lock("config"):
        before = _text(lake)
        parse_config(before, str(lake.config_file))
        document = tomlkit.parse(before)
        if section not in document:
            document[section] = tomlkit.table(is_super_table=True)
        tables: Any = document[section]
        if name not in tables:
            tables[name] = tomlkit.inline_table() if isinstance(tables, tomlkit.items.InlineTable) else tomlkit.table()
        for key in [key for key in tables[name] if replace and key not in settings]:
            del tables[name][key]
        for key, value in settings.items():
            tables[name][key] = value
        after = tomlkit.dumps(document)
        config = parse_config(after, str(lake.config_file), lake.markets_with_first_places())
        if after != before:
            write_bytes(lake.config_file, after.encode())
        return config


def add_market(lake: Lake, name: str, **settings: Any) -> Market:
    """Lists a market in `epf.toml`, with any settings, and makes its inbox."""
    market = set_settings(lake, "markets", name, settings).markets[name]
    inbox = lake.folder("inbox", name)
    with writing(inbox):
        inbox.mkdir(parents=True, exist_ok=True)
    return market


def _text(lake: Lake) -> str:
    try:
        content = lake.config_file.read_bytes()
    except FileNotFoundError:
        return _HEADER
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{lake.config_file}, line {line}: not UTF-8. Save the file as UTF-8.") from None
