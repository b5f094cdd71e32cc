"""Users' own methods: a `[methods.NAME]` table that names a `class` or a scikit-learn `estimator`."""

import inspect
import re
import traceback
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from pydantic import ConfigDict

from epf_pipeline.errors import ConfigError, suggestion
from epf_pipeline.features.history import History
from epf_pipeline.markets.config import validated
from epf_pipeline.methods.custom.estimator import estimator_method
from epf_pipeline.methods.custom.modules import import_own, source_digest
from epf_pipeline.methods.interface import Entry, Method

_EXAMPLES = {"class": "my_methods:WeeklyMedian", "estimator": "sklearn.ensemble:RandomForestRegressor"}


class Broken(Method):
    """Stands in for a method that cannot be loaded, so that its days fail and other methods still run."""

    model_config = ConfigDict(extra="allow")  # a variant of it has parameters that cannot be checked now

    fault: str

    @property
    def min_days(self) -> int:
        return 1

    def fit(self, history: History, rng: np.random.Generator) -> NoReturn:
        raise ConfigError(self.fault)

    def predict(self, model: Any, history: History) -> NoReturn:
        raise ConfigError(self.fault)


def own_method(settings: dict[str, Any], place: str, folder: Path | None) -> Entry:
    """A malformed table is an error at once. Whatever depends on the user's code fails only this method."""
    kinds = [kind for kind in _EXAMPLES if kind in settings]
    if len(kinds) != 1:
        examples = " or ".join(f'{kind} = "{example}"' for kind, example in _EXAMPLES.items())
        raise ConfigError(f'{place}: say what the method is with exactly one of base = "lear_56", {examples}.')
    kind, parameters = kinds[0], dict(settings)
    reference = parameters.pop(kind)
    if not isinstance(reference, str) or not re.fullmatch(r"\w+(\.\w+)*:\w+", reference):
        raise ConfigError(f'{place}: write {kind} as module:Name, such as "{_EXAMPLES[kind]}".')
    try:
        method_class = _method_class(kind, reference, folder)
        method = validated(method_class, parameters, "its settings")
        _check_planning(method)
    except (Exception, SystemExit) as error:
        fault = f"{place}: {reference} cannot be used: {_explained(error, reference, folder).rstrip('.')}."
        return Entry(Broken(fault=fault), f"Broken. {fault}")
    described = (method_class.__doc__ or "").strip().partition("\n")[0]
    return Entry(method, f"Own {'method' if kind == 'class' else 'regressor'} {reference}. {described}".strip())


def _method_class(kind: str, reference: str, folder: Path | None) -> type[Method]:
    """The user's class, extended to know its source's digest and to find its module again in another process."""
    module_name, _, name = reference.partition(":")
    module = import_own(module_name, folder)
    if not hasattr(module, name):
        names = {key.lower(): key for key in dir(module) if not key.startswith("_")}
        near = re.sub(r"'(\w+)'", lambda match: repr(names[match[1]]), suggestion(name, names))
        raise ConfigError(f"{module_name} has no '{name}'.{near}")
    found = getattr(module, name)
    parent: Any = estimator_method(found) if kind == "estimator" else found
    if not (isinstance(parent, type) and issubclass(parent, Method)):
        raise ConfigError("it is not a subclass of epf_pipeline.Method. Name a scikit-learn regressor with `estimator`")
    if inspect.isabstract(parent):
        raise ConfigError(f"it needs the function {' and '.join(sorted(parent.__abstractmethods__))}")
    # Built-in methods have version numbers, so that a new comment in one refits nothing.
    ancestors = (found if isinstance(found, type) else type(found)).__mro__
    own = [cls for cls in ancestors if cls.__module__.partition(".")[0] not in ("epf_pipeline", "pydantic", "abc")]
    digest = source_digest(module_name, folder, own)
    namespace = {
        "__module__": __name__,
        "__doc__": parent.__doc__,
        "__reduce__": lambda self: (_restored, (kind, reference, folder, self.__getstate__())),
        "code_version": property(lambda self: f"{reference}.{self.version}.{digest}"),
    }
    return type(parent.__name__, (parent,), namespace)


def _restored(kind: str, reference: str, folder: Path | None, state: dict[str, Any]) -> Method:
    method_class = _method_class(kind, reference, folder)
    method = method_class.__new__(method_class)
    method.__setstate__(state)
    return method


def _check_planning(method: Method) -> None:
    """These are read while methods are planned and recorded, outside the guard around each fit."""
    method.model_dump_json()
    for name in ("memory", "min_days"):
        days = getattr(method, name)
        if not isinstance(days, int) or days < 1:
            raise ConfigError(f"{name} must be a property that gives a number of days, 1 or more")
    if not isinstance(method.member_names, tuple | list):
        raise ConfigError("member_names must be a property that gives a tuple of names")
    if tuple(method.reads({})):
        raise ConfigError("reads must choose among the series that it is offered, as any of them can be missing")


def _explained(error: BaseException, reference: str, folder: Path | None) -> str:
    if isinstance(error, ConfigError):
        return str(error)
    module = reference.partition(":")[0]
    if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
        return f"there is no module '{module}'. Install it, or put {module.replace('.', '/')}.py beside epf.toml"
    frames = [
        f for f in traceback.extract_tb(error.__traceback__) if folder and Path(f.filename).is_relative_to(folder)
    ]
    where = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}: " if frames else ""
    return f"{where}{type(error).__name__}: {error}"
