"""The files that a path given to `epf import` stands for."""

import os
from pathlib import Path

from epf_pipeline.errors import InputError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.sources.formats.archives import is_litter, is_prose, natural_order


def files_in(path: Path, lake: Lake) -> list[tuple[str, Path]]:
    """Each file with the name under which it is recorded, which says nothing of where the folder is."""
    if not path.is_dir():
        if not path.exists():
            raise InputError(f"There is no file or folder {path}. Check the path.")
        return [(printable(path.name), path)]
    names = {file.relative_to(path).as_posix(): file for file in path.rglob("*") if file.is_file()}
    if lake.root.is_relative_to(path.resolve()):
        names = {name: file for name, file in names.items() if not file.resolve().is_relative_to(lake.root)}
    wanted = sorted((name for name in names if not (is_litter(name) or is_prose(name))), key=natural_order)
    if not wanted:
        raise InputError(f"The folder {path} holds no data files. Check the path.")
    return [(printable(name), names[name]) for name in wanted]


def printable(name: str) -> str:
    """File names need not be valid UTF-8."""
    return os.fsencode(name).decode(errors="replace")
