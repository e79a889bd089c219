"""The one way in which dcmconf acts as a TLS client of a named server: always verified."""

import logging
import ssl
import time
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from dcmconf.errors import InvalidInputError

EXPIRY_NOTICE = 30  # days
log = logging.getLogger("dcmconf")


def load_identity(context: ssl.SSLContext, certificate: Path, key: Path | None) -> None:
    try:
        context.load_cert_chain(certificate, key, password=b"")
    except OSError as error:
        reason = (
            "not a certificate and its unencrypted key, in PEM"
            if isinstance(error, ssl.SSLError)
            else error.strerror
        )
        raise InvalidInputError(
            f"Cannot use {certificate} with the key in {key or certificate}: {reason}."
        ) from None


def client_context(
    ca_cert: Path | None, certificate: Path | None = None, key: Path | None = None
) -> ssl.SSLContext:
    """Trusts `ca_cert` alone, or without it the system's authorities."""
    try:
        context = ssl.create_default_context(cafile=ca_cert)
    except OSError as error:
        reason = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InvalidInputError(f"Cannot use {ca_cert} as a CA certificate: {reason}.") from None
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if certificate:
        load_identity(context, certificate, key)
    return context


def use_suites(context: ssl.SSLContext, suites: Sequence[str]) -> None:
    """Holds TLS 1.2 to these. Python cannot choose among the suites of TLS 1.3, which are all sound."""
    from dcmconf.model import ciphers

    try:
        context.set_ciphers(":".join([*ciphers.openssl_names(suites), "@SECLEVEL=2"]))
        is_usable = any(each["protocol"] != "TLSv1.3" for each in context.get_ciphers())
    except ssl.SSLError:
        is_usable = False
    if not is_usable:
        context.minimum_version = ssl.TLSVersion.TLSv1_3


def warn_of_expiry(connection: ssl.SSLSocket, name: str) -> None:
    if ends := (connection.getpeercert() or {}).get("notAfter"):
        expires = ssl.cert_time_to_seconds(str(ends))
        if expires - time.time() < EXPIRY_NOTICE * 86400:
            _warn(name, expires, int(time.time() // 86400))


@lru_cache(maxsize=64)
def _warn(name: str, expires: float, today: int) -> None:
    """Once a day in a process that lives long."""
    day = time.strftime("%Y-%m-%d", time.gmtime(expires))
    log.warning("The certificate of %s expires on %s. From then on it cannot be reached.", name, day)


def explain(error: OSError) -> str:
    """Why a connection failed, in a few words."""
    if isinstance(error, ssl.SSLCertVerificationError):
        hint = "; name its CA with --ca-cert" if error.verify_code in (18, 19, 20, 21) else ""
        return f"its certificate failed the check: {error.verify_message.rstrip('.')}{hint}"
    if isinstance(error, TimeoutError):
        return "timed out"
    if isinstance(error, ssl.SSLError):
        return (
            "TLS failed: "
            f"{(getattr(error, 'reason', None) or 'handshake broken off').replace('_', ' ').lower()}"
        )
    return (error.strerror or str(error)).lower()
