"""Whether a node's certificate is one that a trust list accepts (H.1.1.1)."""

import contextlib
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from cryptography import x509

Verdict = Literal["yes", "no", "unknown"]


class Credentials(NamedTuple):
    """A device's own certificates, and those that it accepts."""

    own: "Sequence[x509.Certificate]" = ()
    trusted: "Sequence[x509.Certificate]" = ()


def _has(certificate: "x509.Certificate", kind: str) -> bool:
    with contextlib.suppress(ValueError):
        return any(
            type(each.value).__name__ == kind and getattr(each.value, "ca", True)
            for each in certificate.extensions
        )
    return False


def _is_issued_by(certificate: "x509.Certificate", issuer: "x509.Certificate") -> bool:
    from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

    try:
        certificate.verify_directly_issued_by(issuer)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True


def _is_valid(certificate: "x509.Certificate") -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def judge(name: str, theirs: Credentials, other: str, shown: Credentials) -> tuple[Verdict, str]:
    """Whether `name` accepts the certificate of `other`, and if not why."""
    if not theirs.trusted:
        return (
            "unknown",
            f"The directory has no trust list for {name}, so it may refuse the certificate of {other}.",
        )
    if not shown.own:
        return "unknown", f"The directory does not have the certificate of {other}, so {name} may refuse it."
    if not (valid := list(filter(_is_valid, shown.own))):
        return "no", f"The certificate of {other} has expired, or is not valid yet."
    anchors = list(filter(_is_valid, theirs.trusted))
    if any(each == anchor or _is_issued_by(each, anchor) for each in valid for anchor in anchors):
        return "yes", ""
    # One that says where to fetch its issuer usually comes with a chain, which the directory does not hold.
    if any(_has(each, "AuthorityInformationAccess") for each in valid) and any(
        _has(each, "BasicConstraints") for each in anchors
    ):
        return (
            "unknown",
            f"{name} trusts the certificate of {other} only if an intermediate CA leads to its list.",
        )
    return (
        "no",
        f"{name} does not trust the certificate of {other}: neither that nor its issuer is on its list.",
    )
