"""H.1.4.1 has modalities ask for _ldap._tcp, so a server that is named by ldaps:// belongs there too."""

import contextlib
from collections.abc import Sequence

from dcmconf.errors import DcmconfError
from dcmconf.settings import Settings
from dcmconf.store import roots
from dcmconf.store.session import Candidate, Session
from dcmconf.store.url import LdapUrl


def with_plain_ports(servers: Sequence[LdapUrl], settings: Settings, notes: list[str]) -> list[LdapUrl]:
    """`servers`, and the ports on which those without an ldap:// URL are seen to offer StartTLS."""
    found = list(servers)
    for url in servers:
        if any(each.scheme == "ldap" and each.host == url.host for each in servers):
            continue
        try:
            found.append(_plain_twin(url, settings))
        except DcmconfError as error:
            notes.append(
                f"{url.server} is not under _ldap._tcp, where modalities look: no StartTLS was seen there "
                f"({error.message.rstrip('.')}). If it has that, add --server ldap://HOST:PORT."
            )
    return found


def _plain_twin(url: LdapUrl, settings: Settings) -> LdapUrl:
    with contextlib.closing(Session(Candidate(url), settings)) as session:
        roots.recognise(session)
        twin = LdapUrl("ldap", url.host, roots.plain_port(session) or 389)
    Session(Candidate(twin, starttls=True), settings).close()
    return twin
