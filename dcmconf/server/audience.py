"""The words of OpenLDAP's access rules, and who is who under each security pattern."""

from dcmconf.server.folder import ServerSettings

MINIMUM_STRENGTH = 128


def quoted(text: object) -> str:
    """A value in slapd.conf."""
    return '"' + str(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def rule(what: str, *clauses: str) -> str:
    return "\n  by ".join([f"access to {what}", *filter(None, clauses)])


class Audience:
    def __init__(self, settings: ServerSettings) -> None:
        self.settings = settings
        admins = self.signed_in("admin")
        self.replicas = f"{self.signed_in('replica')} tls_ssf={MINIMUM_STRENGTH} read"
        self.overseers = (f"{admins} read", self.replicas)
        self.admins_write = (
            f'{admins} sockurl.regex="^ldapi:" write' if settings.manual else f"{admins} write"
        )
        self.writers = "* write" if settings.pattern == "anonymous" else self.admins_write
        # "disclose" has a refused client told so; without it the devices would only seem not to exist.
        self.readers: tuple[str, ...] = (f"{self.signed_in()} read", "* disclose")
        if settings.pattern.startswith("anonymous"):
            self.readers = ("* read",)

    def signed_in(self, role: str | None = None) -> str:
        """Under the TLS patterns an identity counts only on an encrypted connection."""
        settings = self.settings
        who = (
            f"group.exact={quoted(settings.role(role))}"
            if role
            else f"dn.one={quoted(settings.layout.accounts)}"
        )
        return f"{who} ssf={MINIMUM_STRENGTH}" if settings.needs_tls else who

    def devices(self, clause: str) -> str:
        """A clause that lets device accounts write, which under a manual pattern they cannot."""
        return "" if self.settings.manual else f"{self.signed_in('device')} {clause}"
