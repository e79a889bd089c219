"""A private certificate authority for a server and its clients, or certificates that the site brings."""

import ipaddress
import ssl
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from dcmconf import files
from dcmconf.errors import InvalidInputError
from dcmconf.model.values import is_address, parse_host
from dcmconf.server.folder import Folder
from dcmconf.store import tls

CA_DAYS, DAYS = 7305, 825
_CA_NAME = "dcmconf CA "
_PEM = serialization.Encoding.PEM


def _sign(
    name: str, days: int, hosts: Sequence[str], issuer: tuple[x509.Name, ec.EllipticCurvePrivateKey] | None
) -> tuple[bytes, bytes]:
    """A new key and its certificate, in PEM. Without an issuer it is an authority's."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    issuer_name, issuer_key = issuer or (subject, key)
    authority = issuer is None
    now = datetime.now(UTC)
    builder = (
        x509.CertificateBuilder(issuer_name, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now + timedelta(days=min(days, 0) - 1))
        .not_valid_after(now + timedelta(days=days))
        .add_extension(
            x509.BasicConstraints(ca=authority, path_length=0 if authority else None), critical=True
        )
        .add_extension(
            x509.KeyUsage(True, False, False, False, False, authority, authority, False, False), critical=True
        )
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key()), critical=False
        )
    )
    if not authority:
        purposes = [ExtendedKeyUsageOID.CLIENT_AUTH, *[ExtendedKeyUsageOID.SERVER_AUTH] * bool(hosts)]
        builder = builder.add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
    if hosts:
        names = [
            x509.IPAddress(ipaddress.ip_address(host)) if is_address(host) else x509.DNSName(host)
            for host in hosts
        ]
        builder = builder.add_extension(x509.SubjectAlternativeName(names), critical=False)
    private = key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return builder.sign(issuer_key, hashes.SHA256()).public_bytes(_PEM), private


def create_authority(folder: Folder) -> None:
    files.private_folder(folder.tls)
    certificate, key = _sign(f"{_CA_NAME}{x509.random_serial_number() % 16**8:08x}", CA_DAYS, (), None)
    files.write_bytes(folder.ca_key, key)
    files.write_bytes(folder.ca_certificate, certificate, 0o644)
    files.write_bytes(folder.client_ca, certificate, 0o644)


def issue(folder: Folder, name: str, hosts: Sequence[str] = (), days: int = DAYS) -> tuple[bytes, bytes]:
    """A certificate and key for an account, and with `hosts` for a server."""
    if not folder.ca_key.exists():
        raise InvalidInputError(
            f"The server in {folder.path} has no private CA. Get certificates from the site's own."
        )
    key = serialization.load_pem_private_key(files.read_bytes(folder.ca_key), None)
    assert isinstance(key, ec.EllipticCurvePrivateKey)
    issuer = x509.load_pem_x509_certificates(files.read_bytes(folder.ca_certificate))[0].subject
    return _sign(name, days, list(dict.fromkeys(map(parse_host, hosts))), (issuer, key))


def issue_own(folder: Folder, hosts: Sequence[str]) -> None:
    # The spaces keep this name from ever standing for an account.
    certificate, key = issue(folder, "dcmconf directory server", hosts)
    files.write_bytes(folder.key, key)
    files.write_bytes(folder.certificate, certificate, 0o644)


def adopt(folder: Folder, certificate: Path, key: Path | None) -> None:
    tls.load_identity(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), certificate, key)
    files.private_folder(folder.tls)
    files.write_bytes(folder.certificate, files.read_bytes(certificate))
    files.write_bytes(folder.key, files.read_bytes(key or certificate))


def adopt_authority(source: Path, target: Path) -> None:
    tls.client_context(source)
    certificates = x509.load_pem_x509_certificates(files.read_bytes(source))
    files.private_folder(target.parent)
    files.write_bytes(target, b"".join(each.public_bytes(_PEM) for each in certificates), 0o644)


def trust_private_authorities(source: Path, target: Path) -> None:
    """A writer's private CA issues accounts' certificates, so its replicas accept them too.

    A site's CA may not.
    """
    private = [
        each
        for each in x509.load_pem_x509_certificates(files.read_bytes(source))
        if each.subject.rfc4514_string().startswith(f"CN={_CA_NAME}")
    ]
    if private:
        known = files.read_bytes(target) if target.exists() else b""
        files.write_bytes(target, known + b"".join(each.public_bytes(_PEM) for each in private), 0o644)


def expiry(certificate: Path) -> datetime | None:
    if not certificate.exists():
        return None
    try:
        return x509.load_pem_x509_certificates(files.read_bytes(certificate))[0].not_valid_after_utc
    except ValueError:
        raise InvalidInputError(f"{certificate} holds no certificate in PEM.") from None
