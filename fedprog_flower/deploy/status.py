"""Asking the coordinator how a key stands. Flower gives one error for an unknown key and for one that is in use."""

import ssl
import time
from dataclasses import dataclass
from pathlib import Path

import httpx

from ..base.errors import FederationError
from .services import LOOPBACK

ROUTE = "/fedprog/status"
_WRONG_NAME, _WRONG_TIME = (62, 64), (9, 10)  # OpenSSL's verification codes


class Unreachable(FederationError):
    """Nothing answers at the address, which may pass."""


@dataclass(frozen=True)
class Status:
    key: str
    """'unknown', 'offline' or 'online'."""
    version: str
    clock_ahead: float
    """The least number of seconds by which this machine's clock is ahead; if negative, behind."""


def ask_status(address: str, ca: Path, fingerprint: str = "", timeout: float = 20.0) -> Status | None:
    """None if the server is trusted and has no such route, as Flower's own SuperLink."""
    context, local = ssl.create_default_context(cafile=ca), address.startswith(f"{LOOPBACK}:")
    try:
        with httpx.Client(verify=context, timeout=timeout, trust_env=not local) as client:
            before, reply, after = time.time(), client.get(f"https://{address}{ROUTE}?{fingerprint}"), time.time()
    except httpx.TransportError as error:
        raise _explained(error, address, ca) from None
    if reply.is_server_error:
        raise Unreachable(f"The coordinator at {address} does not answer (HTTP status {reply.status_code}).")
    try:
        values = reply.json()
        theirs = float(values["time"])
        return Status(str(values["key"]), str(values["version"]), max(before - theirs, 0) + min(after - theirs, 0))
    except (ValueError, KeyError, TypeError):
        return None


def _explained(error: Exception, address: str, ca: Path) -> FederationError:
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLCertVerificationError):
        cause = cause.__cause__ or cause.__context__
    if not isinstance(cause, ssl.SSLCertVerificationError):
        return Unreachable(f"The coordinator at {address} does not answer ({error or 'no reply in time'}).")
    if cause.verify_code in _WRONG_NAME:
        return FederationError(
            f"The coordinator's certificate is not for {address.rpartition(':')[0]}. Use the address that the "
            "coordinator gave, or have it add this one to 'hosts' in coordinator.toml and start again."
        )
    if cause.verify_code in _WRONG_TIME:
        return FederationError(
            f"The certificate of {address} is out of date ({cause.verify_message}). Check this machine's clock, or "
            "have the coordinator start again, which renews it."
        )
    return FederationError(
        f"{ca} did not sign the certificate of {address}: the CA is wrong, or that server is not the coordinator. "
        "Get the coordinator's ca.crt, and compare the fingerprints."
    )
