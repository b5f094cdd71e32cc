"""The ways in which a download fails, by what the caller should do next."""

from epf_pipeline.errors import DownloadError


class AccessError(DownloadError):
    """No further request to this service can succeed for now."""


class CredentialError(AccessError):
    """A key is missing or refused, which no later attempt mends."""


class RangeTooLongError(DownloadError):
    """The service wants fewer days in one request."""


class OutOfTimeError(Exception):
    """The deadline has come, or would pass during a wait. The message says what was being waited for."""


class Transient(Exception):
    """Worth another attempt, after `wait` seconds if the service says so.

    `general` is a fault of the service as a whole, such as throttling, and `overtaxed` one that a smaller request
    may avoid.
    """

    def __init__(self, cause: str, wait: float | None = None, general: bool = False, overtaxed: bool = False) -> None:
        super().__init__(cause)
        self.wait, self.general, self.overtaxed = wait, general, overtaxed
