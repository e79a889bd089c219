"""LDAP URLs (RFC 4516), as far as the base DN."""

import re
from dataclasses import dataclass
from urllib.parse import quote, unquote

from dcmconf.errors import InvalidInputError
from dcmconf.model import values
from dcmconf.tree.dn import DN, EMPTY

_URL = re.compile(r"(ldap[si]?)://([^/]*)(?:/(.*))?", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class LdapUrl:
    scheme: str
    host: str  # For ldapi, the path of the socket.
    port: int | None
    base: DN = EMPTY

    @classmethod
    def parse(cls, text: str) -> "LdapUrl":
        if re.match(r"\w+://(?:[^/]*|[^/:\[]*:(?!\d+/[^=@]*=).*)@", text):
            raise InvalidInputError("The URL must not hold credentials; use --bind-dn and --password-file.")
        found = _URL.fullmatch(text.strip())
        if not found or not found[2]:
            raise InvalidInputError(
                f"{text!r} is not ldap://host:port/baseDN, ldaps://..., ldapi://socket, or a path "
                "ending in .ldif."
            )
        path, *rest = (found[3] or "").split("?", 4)
        for extension in map(unquote, "".join(rest[3:]).split(",")):
            if extension.startswith("!"):
                raise InvalidInputError(
                    f"The URL demands the extension {extension[1:].partition('=')[0]!r}, which dcmconf "
                    "does not have."
                )
        scheme, base = found[1].lower(), DN.parse(unquote(path))
        if scheme == "ldapi":
            return cls(scheme, unquote(found[2]), None, base)
        host, port = values.split_address(found[2])
        return cls(scheme, host, port or (636 if scheme == "ldaps" else 389), base)

    @property
    def is_local(self) -> bool:
        return self.scheme == "ldapi" or values.is_loopback(self.host)

    @property
    def server(self) -> str:
        place = quote(self.host, safe="") if self.scheme == "ldapi" else values.address(self.host, self.port)
        return f"{self.scheme}://{place}"

    def __str__(self) -> str:
        return f"{self.server}/{quote(str(self.base), safe='=,+')}" if self.base.depth else self.server


def is_file(text: str) -> bool:
    return text.lower().endswith(".ldif") and "://" not in text


def parse_list(text: str) -> list[LdapUrl]:
    """One URL, or several servers of one directory, to be tried in this order."""
    return [
        LdapUrl.parse(part) for part in re.split(r"[\s,]+(?=ldap[si]?://)", text.strip(), flags=re.IGNORECASE)
    ]
