"""Errors that a user can mend. The command line prints their message and no traceback."""

import difflib
from collections.abc import Iterable


class EpfError(Exception):
    """A fault in what the user gave or asked for. The message names the cause and the mend."""


class ConfigError(EpfError):
    """A bad setting, market name, method name or parameter."""


class InputError(EpfError):
    """A file or table that cannot be read without guessing."""


class MissingDataError(EpfError):
    """The data that a request needs is not there."""


class DownloadError(EpfError):
    """A service refused a request or could not be reached."""


class LakeError(EpfError):
    """The lake cannot be read or written."""


def suggestion(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, with a leading space; empty if none is near."""
    nearest = difflib.get_close_matches(name.lower().replace("-", "_"), list(choices), n=1, cutoff=0.5)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""
