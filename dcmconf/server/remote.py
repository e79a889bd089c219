"""Accounts whose passwords the site's own directory checks, through OpenLDAP's remoteauth overlay.

Where that directory is stands in an entry, so that replicas and backups have it. slapd reads it from files.
"""

import json
import logging
import re
import ssl
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dcmconf import files
from dcmconf.errors import DcmconfError, InvalidInputError, UnreachableError
from dcmconf.server.audience import quoted
from dcmconf.server.folder import Folder, ServerSettings
from dcmconf.settings import Settings
from dcmconf.store import tls
from dcmconf.store.session import Candidate, Session
from dcmconf.store.url import LdapUrl
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry

FORMAT = 1
MODULE = "remoteauth"
USER = "uid"
MARK = "associatedDomain"  # Only an entry that has it is passed on, and nobody may write it over the network.
# The overlay sets none, so a silent directory would come to hold all of slapd's threads.
CLIENT_TIMEOUTS = {"LDAPNETWORK_TIMEOUT": "3", "LDAPTIMEOUT": "3"}
log = logging.getLogger("dcmconf")


class SiteDirectory(NamedTuple):
    """Without `authorities`, in PEM, the system's are trusted."""

    urls: list[str]
    authorities: str

    def entry(self, settings: ServerSettings) -> Entry:
        text = json.dumps({"format": FORMAT, **self._asdict()})
        return Entry.new(place(settings), "applicationProcess", description=text)

    @classmethod
    def of(cls, entry: Entry) -> "SiteDirectory":
        fields = json.loads(entry.text("description"))
        if fields["format"] != FORMAT:
            raise InvalidInputError(f"{entry.dn} was written by a newer dcmconf; upgrade to read it.")
        return cls([LdapUrl.parse(url).server for url in fields["urls"]], fields["authorities"])


def place(settings: ServerSettings) -> DN:
    """Among the roles, where it changes only at the server itself."""
    return settings.layout.roles.child("cn", "Site directory")


def warn_of_localhost(url: LdapUrl) -> None:
    if url.host.lower() == "localhost":
        log.warning(
            "For 'localhost', slapd demands this machine's own name in the certificate. If it does not "
            "connect, use 127.0.0.1."
        )


def reached(urls: Sequence[LdapUrl], ca_cert: Path | None) -> SiteDirectory:
    """Each server has to pass the check of its certificate now, since slapd would not say why one fails."""
    for url in urls:
        if url.scheme == "ldapi":
            raise InvalidInputError("The site's directory is reached by ldaps://, or ldap:// with StartTLS.")
        try:
            Session(Candidate(url, starttls=True), Settings(ca_cert=ca_cert)).close()
        except UnreachableError as error:
            reason = str(error).replace("--ca-cert", "--remote-ca-cert")
            raise UnreachableError(f"Cannot reach {url.server}: {reason}.") from None
        warn_of_localhost(url)
        if url.scheme == "ldaps":
            log.warning(
                "Prefer ldap://, which is upgraded by StartTLS: slapd waits without limit for an ldaps:// "
                "server that takes a connection and then hangs."
            )
    trusted = tls.client_context(ca_cert).get_ca_certs(binary_form=True) if ca_cert else []
    if ca_cert and not trusted:
        raise InvalidInputError(f"{ca_cert} holds no certificate of a CA.")
    return SiteDirectory([url.server for url in urls], "".join(map(ssl.DER_cert_to_PEM_cert, trusted)))


def account(entry: Entry, user: str) -> Entry:
    if not (user.isprintable() and re.search(r"\S[@=\\]\S", user)):
        raise InvalidInputError(
            "--remote takes the name that the site's directory knows: user@domain, or a DN."
        )
    entry = entry.with_class("uidObject").with_class("domainRelatedObject")
    return entry.updated({USER: [user.strip().encode()], MARK: [b"site"]})


def write_files(folder: Folder, site: SiteDirectory) -> bool:
    """Returns whether a running server has to start anew, since it reads the CAs only once."""
    authorities = site.authorities.encode() or files.read_bytes(Path("/etc/ssl/certs/ca-certificates.crt"))
    earlier = _content(folder.remote_ca)
    files.private_folder(folder.tls)
    for path, data in (
        (folder.remote_ca, authorities),
        (folder.remote_urls, "".join(f"{url}\n" for url in site.urls).encode()),
    ):
        if _content(path) != data:
            files.write_bytes(path, data)
    return earlier not in (b"", authorities) or f"overlay {MODULE}".encode() not in _content(folder.config)


def _content(path: Path) -> bytes:
    try:
        return files.read_bytes(path)
    except DcmconfError:
        return b""


def configuration(folder: Folder) -> list[str]:
    return [
        f"overlay {MODULE}",
        f"remoteauth_dn_attribute {USER}",
        f"remoteauth_domain_attribute {MARK}",
        f"remoteauth_default_realm {quoted(f'file://{folder.remote_urls}')}",
        "remoteauth_retry_count 0",  # Each try would count towards locking the user's account.
        f"remoteauth_tls starttls=critical tls_reqcert=demand tls_cacert={quoted(folder.remote_ca)}",
    ]
