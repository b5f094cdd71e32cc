"""Who gets an answer."""

import base64
import hmac
import ipaddress
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import urlsplit

from epf_pipeline.errors import ConfigError
from epf_pipeline.server.refusal import Refusal

TOKEN_VARIABLE = "EPF_SERVER_TOKEN"


@dataclass(frozen=True)
class Access:
    token: bytes = field(default=b"", repr=False)
    public: bool = False

    @classmethod
    def on(cls, address: str, public: bool) -> Self:
        """For a server that is about to listen on this numeric address. A token that is set counts everywhere."""
        token = os.fsencode(os.environ.get(TOKEN_VARIABLE, "").strip())
        if token and public:
            raise ConfigError(f"--public asks for no token, but {TOKEN_VARIABLE} is set. Drop one of the two.")
        if not (token or public or _is_loopback(address)):
            raise ConfigError(
                f"Other machines can reach {address}. Set {TOKEN_VARIABLE} to a long random text that clients must "
                "send, or pass --public to answer everyone."
            )
        return cls(token, public)

    def check(self, headers: Mapping[str, str]) -> None:
        if self.token:
            if not hmac.compare_digest(_presented_token(headers.get("authorization", "")), self.token):
                raise Refusal(
                    401,
                    "Send the server's token as `Authorization: Bearer TOKEN`, or as the password of any user name.",
                    headers={"WWW-Authenticate": 'Basic realm="epf serve", charset="UTF-8"'},
                )
        elif not self.public and not _names_this_machine(headers.get("host", "localhost")):
            # Else a web page could read the server through a name of its own that it points at 127.0.0.1.
            raise Refusal(
                403,
                f"this server answers to localhost and 127.0.0.1. For another name, set {TOKEN_VARIABLE} "
                "or pass --public.",
                "Host",
            )


def _presented_token(authorization: str) -> bytes:
    """Browsers, and tools that take nothing but an address, can send it only as a password."""
    scheme, _, credentials = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip().encode("latin-1")
    try:
        return base64.b64decode(credentials).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def _names_this_machine(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return False
    return name == "localhost" or _is_loopback(name)


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False
