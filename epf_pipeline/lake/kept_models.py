"""The fitted models of the newest days, from which the next day goes on without a replay from its anchor.

A file is a pickle followed by a digest of it, of its name and of the numerical libraries' versions. Any file that
does not match is ignored, and the model is fitted again.
"""

import hashlib
import pickle
from contextlib import suppress
from datetime import date
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from epf_pipeline.lake.files import write_bytes
from epf_pipeline.lake.lake import Lake

KEPT_MODELS = 7

_DIGEST_BYTES = 32


def keep_model(lake: Lake, market: str, method: str, day: date, basis: str, model: bytes) -> None:
    """Stores a pickled model, and removes all but those of the newest days."""
    file = _file(lake, market, method, day, basis)
    write_bytes(file, model + _digest(file, model))
    others = [other for other in file.parent.glob("*.pickle") if other.name[:10] != file.name[:10]]
    for old in set(file.parent.glob("*.pickle")) - set(sorted([file, *others])[-KEPT_MODELS:]):
        old.unlink(missing_ok=True)


def kept_model(lake: Lake, market: str, method: str, day: date, basis: str) -> tuple[date, Any] | None:
    """The day and its model, if one was kept on this basis and is whole."""
    file = _file(lake, market, method, day, basis)
    with suppress(Exception):  # whatever is wrong with it, a refit is as good
        content = memoryview(file.read_bytes())
        if content[-_DIGEST_BYTES:] == _digest(file, content[:-_DIGEST_BYTES]):
            return day, pickle.loads(content)
    return None


def _file(lake: Lake, market: str, method: str, day: date, basis: str) -> Path:
    return lake.folder("models", market, method) / "fitted" / f"{day}-{basis}.pickle"


def _digest(file: Path, model: bytes | memoryview) -> bytes:
    digest = hashlib.sha256(f"{file.name} {_libraries()}".encode())
    digest.update(model)
    return digest.digest()


@cache
def _libraries() -> list[str]:
    return [version(name) for name in ("numpy", "scipy", "scikit-learn", "statsmodels")]
