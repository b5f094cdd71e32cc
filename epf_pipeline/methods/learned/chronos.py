"""Amazon's Chronos-2 (Ansari et al. 2025, arXiv 2510.15821), a pretrained model that is given no training here."""

import hashlib
import os
from datetime import date
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import ConfigError, DownloadError
from epf_pipeline.features.history import History
from epf_pipeline.features.later_inputs import expected_input
from epf_pipeline.methods.interface import QUANTILE_LEVELS, Entry, Forecast, Method

_FILES = ["config.json", "model.safetensors"]
_SATURDAY = 5


class Chronos(Method):
    """Its model is None. The weights stay in the process, so that no lake ever holds a copy of them."""

    predicts_from_history = True
    young_input_days = 14
    pretrained_until = date(2025, 10, 20)

    window: int = Field(default=84, ge=7, le=341)
    """The days that it reads. The model takes at most 8,192 hours."""
    use_inputs: bool = True
    use_calendar: bool = True
    repository: str = Field(default="amazon/chronos-2", pattern=r"^[\w.-]+/[\w.-]+$")
    """On the Hugging Face hub."""
    revision: str = Field(default="915ec4364a8c2ad819c5cbfaf17fb092943969b0", pattern="^[0-9a-f]{40}$")
    """A commit of that repository. A branch would change the forecasts unseen."""
    folder: Path | None = None
    """Holds the weights, which are then not asked of the hub."""

    @field_validator("folder")
    @classmethod
    def _found_from_anywhere(cls, folder: Path | None) -> Path | None:
        if folder is not None and not folder.is_absolute():
            raise ValueError("give the folder's full path, since runs start in other places")
        return folder

    @property
    def memory(self) -> int:
        return self.window

    @property
    def min_days(self) -> int:
        return 7

    @property
    def code_version(self) -> str:
        weights = self.revision if self.folder is None else _digest(self.folder)
        return f"{super().code_version}.{weights[:12]}"

    @property
    def not_installed(self) -> str:
        if find_spec("chronos") and find_spec("torch"):
            return ""
        return (
            "Chronos-2 needs the extra `foundation`, which brings PyTorch. In the project's folder, "
            'run `pip install ".[foundation]"`.'
        )

    def reads(self, lags: dict[str, int]) -> tuple[str, ...]:
        return tuple(lags) if self.use_inputs else ()

    def fit(self, history: History, rng: np.random.Generator) -> None:
        return None

    def predict(self, model: None, history: History) -> Forecast:
        return self.week(history)[0]

    def predict_later(self, model: None, history: History) -> list[Forecast]:
        return self.week(history)[1:]

    def series(self, history: History, days: int) -> dict[str, Any]:
        """The hours of the target and the covariates, as the model takes them. NaN is what is not known."""
        covariates = {f"input {name}": _on_its_own_days(history, name, days) for name in history.inputs}
        if self.use_calendar:
            covariates["days off"] = _days_off(history)
        past = len(history)
        return {
            "target": np.where(history.observed[:, None], history.prices, np.nan).ravel(),
            "past_covariates": {name: rows[:past].ravel() for name, rows in covariates.items()},
            "future_covariates": {name: rows[past:].ravel() for name, rows in covariates.items()},
        }

    def weights(self) -> Path:
        """Their folder. Those of the hub are downloaded once."""
        if self.not_installed:
            raise ConfigError(self.not_installed)
        return self.folder or _downloaded(self.repository, self.revision)

    def week(self, history: History) -> list[Forecast]:
        """The delivery day and those of `history.later`, from one call of the model."""
        days, pipeline = 1 + len(history.later or ()), _pipeline(self.weights(), self.code_version)
        (predicted,) = pipeline.predict([self.series(history, days)], prediction_length=24 * days)
        quantiles = _percentiles(predicted[0].numpy().T, pipeline.quantiles).reshape(days, 24, -1)
        return [Forecast(day[:, len(QUANTILE_LEVELS) // 2], quantiles=day) for day in quantiles]


def _on_its_own_days(history: History, name: str, days: int) -> Floats:
    """(n + days, 24): an input beside the prices of the same hours, however late it becomes known."""
    known = history.real_input(name)[history.lags[name] :]
    if history.later and name in history.later.inputs:
        issued = ~np.isnan(history.later.inputs[name][-1])
        known = np.vstack([known, np.where(issued, expected_input(history, name)[-1], np.nan)])
    return np.vstack([known, np.full((len(history) + days - len(known), 24), np.nan)])


def _days_off(history: History) -> Floats:
    """(n + days, 24): 1 on Sundays and holidays, a half on Saturdays."""
    holiday = np.concatenate([history.holiday, history.later.holiday]) if history.later else history.holiday
    weekday = (history.weekday[0] + np.arange(len(holiday))) % 7
    off = np.where(holiday | (weekday > _SATURDAY), 1, 0.5 * (weekday == _SATURDAY))
    return off[:, None].repeat(24, axis=1)


def _percentiles(quantiles: Floats, levels: list[float]) -> Floats:
    """(hours, 99) from the model's fewer levels. On the scale of a normal distribution the tails are straighter."""
    from scipy.special import ndtri

    return np.array([np.interp(ndtri(QUANTILE_LEVELS), ndtri(levels), hour) for hour in np.sort(quantiles)])


@cache
def _downloaded(repository: str, revision: str) -> Path:
    """The hub's client keeps the files, and needs no network for a commit that it has."""
    from huggingface_hub import hf_hub_download

    try:
        files = [hf_hub_download(repository, name, revision=revision) for name in _FILES]
    except Exception as error:  # the client's errors share no parent with those of its HTTP library
        raise DownloadError(
            f"The weights of {repository} could not be downloaded ({type(error).__name__}). Check the network, "
            "`repository` and `revision`, or set `folder` to a copy of them."
        ) from None
    return Path(files[0]).parent


@lru_cache(maxsize=1)
def _pipeline(folder: Path, version: str) -> Any:
    """`version` tells apart the weights that a folder has held."""
    if missing := [name for name in _FILES if not (folder / name).is_file()]:
        raise ConfigError(f"{folder} has no {missing[0]}. Put {' and '.join(_FILES)} of Chronos-2 there.")
    from chronos import Chronos2Pipeline
    from transformers.utils.logging import disable_progress_bar

    disable_progress_bar()
    return Chronos2Pipeline.from_pretrained(folder)


def _digest(folder: Path) -> str:
    """Every command asks for it, so a file that cannot be read is left to the forecast to report."""
    files = [folder / name for name in _FILES if os.access(folder / name, os.R_OK)]
    return hashlib.sha256(b"".join(_file_digest(file, file.stat().st_ctime_ns) for file in files)).hexdigest()


@cache
def _file_digest(file: Path, changed: int) -> bytes:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").digest()


METHODS = {
    "chronos": Entry(
        Chronos(),
        "Amazon's pretrained Chronos-2, with quantiles; needs the extra `foundation`. "
        "Days up to 2025-10-20 may be in its training data.",
    )
}
