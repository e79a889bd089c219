"""Rules about node certificates."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from dcmconf.directory.checks.survey import Hit, Survey, rule
from dcmconf.directory.edits import certificates
from dcmconf.tree import schema
from dcmconf.tree.dn import DN
from dcmconf.tree.tree import Tree

if TYPE_CHECKING:
    from cryptography import x509

WARNING_DAYS = 30


def _known(survey: Survey) -> Tree:
    devices = survey.entries(schema.DEVICE)
    names = {dn for device in devices for dn in certificates.references(device)}
    beyond = [dn for dn in names if not dn.within(survey.layout.root)]
    return Tree(
        [
            *filter(None, map(survey.tree.get, names)),
            *(survey.outside(beyond) if survey.outside and beyond else ()),
        ]
    )


def _linked(survey: Survey) -> Iterator[tuple[DN, certificates.Certificate]]:
    known = _known(survey)
    for device in survey.entries(schema.DEVICE):
        for each in certificates.linked(device, known):
            if survey.outside or each.fingerprint or DN.parse(each.dn).within(survey.layout.root):
                yield device.dn, each


def _expiring(survey: Survey, expired: bool) -> Iterator[Hit]:
    now = datetime.now(UTC)
    for dn, each in _linked(survey):
        if each.expires and (
            each.expires < now if expired else now <= each.expires < now + timedelta(days=WARNING_DAYS)
        ):
            verb = "expired" if expired else "expires"
            yield Hit(
                dn.name,
                f"The {each.role} certificate {each.subject!r} of {dn.name!r} {verb} on "
                f"{each.expires:%Y-%m-%d}.",
                dn,
            )


@rule("certificate-expired", "warning")
def certificate_expired(survey: Survey) -> Iterator[Hit]:
    """A linked certificate has expired."""
    return _expiring(survey, expired=True)


@rule("certificate-expiring", "warning")
def certificate_expiring(survey: Survey) -> Iterator[Hit]:
    """A linked certificate expires within 30 days."""
    return _expiring(survey, expired=False)


@rule("certificate-dangling", "warning")
def certificate_dangling(survey: Survey) -> Iterator[Hit]:
    """A device links a certificate that is missing or unreadable."""
    for dn, each in _linked(survey):
        if not each.fingerprint:
            yield Hit(
                dn.name,
                f"The {each.role} certificate of {dn.name!r} at {each.dn} is missing or unreadable.",
                dn,
            )


def _weakness(certificate: "x509.Certificate") -> str | None:
    """By RFC 9325 4.5, on which the profiles B.12 and B.13 rest."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric import ec, rsa

    try:
        key, digest = certificate.public_key(), certificate.signature_hash_algorithm
    except (UnsupportedAlgorithm, ValueError):
        return "uses an algorithm that is no longer supported"
    if isinstance(key, rsa.RSAPublicKey) and key.key_size < 2048:
        return f"has a key of only {key.key_size} bits, where 2048 are needed"
    if isinstance(key, ec.EllipticCurvePublicKey) and key.key_size < 224:
        return f"has a curve of only {key.key_size} bits, where 224 are needed"
    # Nobody checks the signature of one that has signed itself.
    if digest and digest.name in ("md5", "sha1") and certificate.issuer != certificate.subject:
        return f"is signed with {digest.name.upper()}"
    return None


@rule("certificate-weak", "warning")
def certificate_weak(survey: Survey) -> Iterator[Hit]:
    """A linked certificate has a key or a signature that today's TLS refuses."""
    known = _known(survey)
    for device in survey.entries(schema.DEVICE):
        for entry in filter(None, map(known.get, dict.fromkeys(certificates.references(device)))):
            for each in certificates.held_in(entry):
                if weakness := _weakness(each):
                    subject, name = each.subject.rfc4514_string(), device.dn.name
                    yield Hit(name, f"The certificate {subject!r} of {name!r} {weakness}.", device.dn)
