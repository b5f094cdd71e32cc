"""The methods on offer: the built-in ones, and the variants and own methods of `epf.toml`."""

from collections.abc import Iterable, Mapping
from datetime import date
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from epf_pipeline.errors import ConfigError, suggestion
from epf_pipeline.markets.config import validated
from epf_pipeline.methods.interface import Entry, Method

FAMILIES = (
    "statistical.baselines",
    "statistical.empirical",
    "statistical.kalman",
    "papers.echo_state",
    "papers.mlp_static",
    "papers.recurrent",
    "papers.pooled_hours",
    "papers.neuro_fuzzy",
    "papers.mlp_hourly",
    "statistical.arima",
    "statistical.lear",
    "learned.kernel_ridge",
    "learned.dnn",
    "learned.boosted_trees",
    "learned.chronos",
    "ensemble.combination",
)
"""A new family of methods is a module with a `METHODS` table, and one line here."""


@cache
def built_in_methods() -> dict[str, Entry]:
    modules = (import_module(f"epf_pipeline.methods.{family}") for family in FAMILIES)
    return {name: entry for module in modules for name, entry in module.METHODS.items()}


def with_parameters(method: Method, parameters: Mapping[str, Any], place: str = "parameters") -> Method:
    """A copy of a method with some parameters changed, and checked."""
    return validated(type(method), dict(method) | dict(parameters), place)


def training_caution(name: str, method: Method, first: date) -> str:
    """What to say of scores from the day `first` on, if a pretrained model may have seen some of them; else empty."""
    if method.pretrained_until is None or first > method.pretrained_until:
        return ""
    return f"Days up to {method.pretrained_until} may be in the training data of {name}, which flatters its scores."


class Registry:
    def __init__(self, configured: Mapping[str, Mapping[str, Any]] | None = None, folder: Path | None = None) -> None:
        """`configured` holds the `[methods.NAME]` tables; users' own modules are also looked for in `folder`."""
        self.entries: dict[str, Entry] = dict(built_in_methods())
        self._settings = configured or {}
        for name, settings in (configured or {}).items():
            self.entries[name] = self._configured(name, dict(settings), folder)

    def __getitem__(self, name: str) -> Method:
        if name not in self.entries:
            raise ConfigError(f"There is no method '{name}'.{suggestion(name, self.entries)} `epf methods` lists them.")
        return self.entries[name].method

    def chosen(self, name: str) -> list[str]:
        """The settings of a method that the user chose, as opposed to defaults that a release may change."""
        settings = self._settings.get(name, {})
        inherited = self.chosen(settings["base"]) if "base" in settings else []
        return sorted({*settings, *inherited})

    def is_member(self, name: str) -> bool:
        return any(name in entry.method.member_names for entry in self.entries.values())

    def with_members(self, names: Iterable[str]) -> list[str]:
        """The names and all their members, each once, members first."""
        ordered: dict[str, None] = {}

        def visit(name: str, path: tuple[str, ...]) -> None:
            if name in path:
                raise ConfigError(f"epf.toml: '{name}' is a member of itself ({' > '.join((*path, name))}). Remove it.")
            for member in self[name].member_names:
                visit(member, (*path, name))
            ordered[name] = None

        for name in names:
            visit(name, ())
        return list(ordered)

    def seen_in_training(self, names: Iterable[str], first: date) -> str:
        """The `training_caution` of the methods and their members. A name that is no longer a method has none."""
        known = self.with_members(name for name in names if name in self.entries)
        return " ".join(filter(None, (training_caution(name, self[name], first) for name in known)))

    def _configured(self, name: str, settings: dict[str, Any], folder: Path | None) -> Entry:
        place = f"epf.toml, [methods.{name}]"
        if name in self.entries:
            raise ConfigError(f'{place}: a built-in method has this name. Choose another and set base = "{name}".')
        if not name or name != name.strip() or "," in name or not name.isprintable():
            raise ConfigError(f"{place}: a method's name cannot be empty or hold commas or outer spaces. Rename it.")
        if "base" not in settings:
            from epf_pipeline.methods.custom.loading import own_method

            return own_method(settings, place, folder)
        base = str(settings.pop("base"))
        if base not in self.entries:
            raise ConfigError(f"{place}: base '{base}' is not a method.{suggestion(base, self.entries)}")
        changes = ", ".join(f"{key} = {value}" for key, value in settings.items())
        return Entry(with_parameters(self[base], settings, place), f"Variant of {base}: {changes or 'no changes'}.")
