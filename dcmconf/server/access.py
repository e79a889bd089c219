"""The six security patterns of H.1.5.3, and the account roles, as OpenLDAP access rules."""

from dcmconf.engine import header
from dcmconf.server.folder import ServerSettings
from dcmconf.tree import filters, schema

AUDIT_BASE = "cn=accesslog"
MINIMUM_STRENGTH = 128
_LEASE_ATTRIBUTES = f"entry,objectClass,cn,{header.HEADER},{header.NOTICE},{header.INTENT}"


def quoted(text: object) -> str:
    """A value in slapd.conf."""
    return '"' + str(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def _rule(what: str, *clauses: str) -> str:
    return "\n  by ".join([f"access to {what}", *filter(None, clauses)])


def _signed_in(settings: ServerSettings, role: str | None = None) -> str:
    """Under the TLS patterns an identity counts only on an encrypted connection."""
    who = (
        f"group.exact={quoted(settings.role(role))}" if role else f"dn.one={quoted(settings.layout.accounts)}"
    )
    return who + f" ssf={MINIMUM_STRENGTH}" * settings.needs_tls


def rules(settings: ServerSettings) -> list[str]:
    """The first rule whose target fits decides, and in it the first clause that fits the client."""
    layout = settings.layout
    open_to_all = settings.pattern.startswith("anonymous")
    admins, devices = _signed_in(settings, "admin"), _signed_in(settings, "device")
    replicas = f"{_signed_in(settings, 'replica')} tls_ssf={MINIMUM_STRENGTH} read"
    admins_write = f'{admins} sockurl.regex="^ldapi:" write' if settings.manual else f"{admins} write"
    writers = "* write" if settings.pattern == "anonymous" else admins_write
    # "disclose" has a refused client told so; without it the devices would only seem not to exist.
    readers = ["* read"] if open_to_all else [f"{_signed_in(settings)} read", "* disclose"]

    def by_devices(clause: str) -> str:
        return "" if settings.manual else f"{devices} {clause}"

    own = 'set="this/-* & user/seeAlso"'  # The entry, or one above it, is the device that the account names.
    is_device = "this & ([cn=device,ou=Roles,] + this/-2)/member"
    accounts, registry, tree, lease = map(
        quoted, (layout.accounts, layout.registry, layout.devices, layout.lease)
    )
    return [
        _rule(f"dn.one={accounts} attrs=userPassword", replicas, "anonymous auth", "* none"),
        _rule("attrs=userPassword", replicas, "* none"),
        # Renaming a device takes its account along.
        _rule(
            f"dn.one={accounts} attrs=seeAlso",
            admins_write,
            f"{admins} read",
            replicas,
            "self read",
            "* none",
        ),
        # A device account's lease is below it. To settle what that holds, an admin acts as the account.
        _rule(
            f"dn.one={accounts} attrs=authzFrom",
            "" if settings.manual else f'{admins} set="{is_device}" write',
            f"{admins} read",
            replicas,
            "* none",
        ),
        _rule(f"dn.one={accounts} attrs=children", admins_write, by_devices("self write"), "* none"),
        _rule(f"dn.one={accounts}", f"{admins} read", replicas, "self read", "anonymous auth", "* none"),
        _rule(
            f"dn.children={accounts} filter=(objectClass={header.CLASS}) attrs={_LEASE_ATTRIBUTES}",
            admins_write,
            by_devices('set="this/-1 & user" write'),
            "* break",
        ),
        _rule(
            f"dn.children={accounts}",
            admins_write,
            f"{admins} read",
            replicas,
            by_devices('set="this/-1 & user" read'),
            "* none",
        ),
        _rule(
            f"dn.base={accounts}",
            f"{admins} read",
            replicas,
            by_devices("search"),
            "anonymous auth",
            "* none",
        ),
        _rule(f"dn.subtree={quoted(settings.layout.roles)}", f"{admins} read", replicas, "* none"),
        _rule(f"dn.base={registry} attrs=children", writers, by_devices("write"), "* read"),
        _rule(f"dn.one={registry} attrs=children", writers, "* read"),
        _rule(
            f"dn.one={registry} filter=(objectClass={schema.RESERVATION})",
            writers,
            by_devices("dnattr=creatorsName write"),
            "* read",
        ),
        _rule(f"dn.subtree={registry}", writers, "* read"),
        _rule(f"dn.base={tree} attrs=children", writers, by_devices("write"), *readers),
        # A device may create its own entry, but not rename it out of its account's reach.
        _rule(f"dn.one={tree} attrs={schema.DEVICE_NAME}", writers, by_devices(f"{own} add"), *readers),
        _rule(f"dn.subtree={tree}", writers, by_devices(f"{own} write"), *readers),
        # An intent holds old values.
        _rule(f"dn.base={lease} attrs={header.INTENT}", writers, f"{admins} read", replicas, "* none"),
        _rule(f"dn.children={lease}", writers, f"{admins} read", replicas, "* none"),
        _rule(f"dn.base={quoted(layout.root)}", writers, "* read"),
        _rule(f"dn.subtree={quoted(layout.root)}", writers, *readers),
        _rule(f"dn.base={quoted(settings.base)}", admins_write, "* read"),
        _rule("*", admins_write, *readers),
    ]


def audit_rules(settings: ServerSettings) -> list[str]:
    about_accounts = f"(reqDN:dnOneLevelMatch:={filters.escape(str(settings.layout.accounts))})"
    return [
        _rule(f"filter={quoted(about_accounts)} attrs=reqMod,reqOld", "* none"),  # They hold password hashes.
        _rule("*", f"{_signed_in(settings, 'admin')} read", "* disclose"),
    ]
