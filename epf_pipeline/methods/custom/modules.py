"""Imports the modules that users name in `epf.toml`, and tells when their source has changed."""

import ast
import hashlib
import importlib.util
import sys
from collections.abc import Iterable
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType

from epf_pipeline.errors import ConfigError

_imported: dict[str, tuple[Path, bytes]] = {}
"""The file and source of each module that came from a lake."""

_lakes_on_path: set[str] = set()


def import_own(name: str, folder: Path | None) -> ModuleType:
    """An installed module, or one in `folder` as it is on disk now."""
    sources = local_sources(name, folder)
    _forget_if_changed(sources)
    if sources and folder is not None:
        # Last on the path, so that nothing in a lake can stand in for an installed package.
        _lakes_on_path.add(str(folder))
        sys.path[:] = [*(entry for entry in sys.path if entry not in _lakes_on_path), str(folder)]
        importlib.invalidate_caches()
    # Cached bytecode would hide an edit that keeps a file's size and second; prints would spoil CSV and JSON.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with redirect_stdout(sys.stderr):
            module = importlib.import_module(name)
    finally:
        sys.dont_write_bytecode = before
        _imported.update({key: source for key, source in sources.items() if _file_of(key) == source[0]})
    if name in sources and name not in _imported:
        raise ConfigError(f"an installed module is also called '{name}'. Rename {sources[name][0].name}")
    return module


def local_sources(name: str, folder: Path | None) -> dict[str, tuple[Path, bytes]]:
    """The module `name` and all that it imports, as far as they are files in `folder`."""
    found: dict[str, tuple[Path, bytes]] = {}
    waiting = [name]
    while waiting and folder is not None:
        module = waiting.pop()
        if not module or module in found:
            continue
        waiting.append(module.rpartition(".")[0])
        stem = folder.joinpath(*module.split("."))
        path = next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)
        if path is not None:
            found[module] = path, path.read_bytes()
            package = module if path.name == "__init__.py" else module.rpartition(".")[0]
            waiting += _imports(ast.parse(found[module][1], path.name), package)
    return found


def source_digest(name: str, folder: Path | None, classes: Iterable[type]) -> str:
    """Changes with the module, with the lake's modules that it imports, and with the files that define `classes`."""
    files = {_file_of(module) for module in (name, *(cls.__module__ for cls in classes))}
    contents = {path.read_bytes() for path in files if path is not None and path.is_file()}
    contents |= {content for _, content in local_sources(name, folder).values()}
    return hashlib.sha256(b"\0".join(sorted(contents))).hexdigest()[:12]


def _imports(tree: ast.AST, package: str) -> list[str]:
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{parent}.{alias.name}" for alias in node.names]
    return names


def _file_of(module: str) -> Path | None:
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file) if file else None


def _forget_if_changed(sources: dict[str, tuple[Path, bytes]]) -> None:
    """All of them, as an unchanged module may hold on to parts of a changed one."""
    if any(_imported.get(name, source) != source for name, source in sources.items()):
        for name in _imported:
            sys.modules.pop(name, None)
        _imported.clear()
