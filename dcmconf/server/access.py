"""The six security patterns of H.1.5.3, and the account roles, as OpenLDAP access rules.

The first rule whose target fits decides, and in it the first clause that fits the client.
"""

from collections.abc import Sequence

from dcmconf.engine import header
from dcmconf.server import device_rules, remote
from dcmconf.server.audience import Audience, quoted, rule
from dcmconf.server.folder import ServerSettings
from dcmconf.tree import filters, schema, secrets
from dcmconf.tree.dcm4che import Registry

AUDIT_BASE = "cn=accesslog"
_LEASE_ATTRIBUTES = f"entry,objectClass,cn,{header.HEADER},{header.NOTICE},{header.INTENT}"


def rules(settings: ServerSettings, defined: Sequence[str], registries: Sequence[Registry]) -> list[str]:
    """`defined` are the attributes of the site's own schemas."""
    who, layout = Audience(settings), settings.layout
    lease = quoted(layout.lease)
    return [
        *device_rules.commonest(who),
        rule(f"attrs={remote.MARK}", *who.overseers, "* none"),
        *_secrets(who, defined),
        *_accounts(who),
        *device_rules.rules(who, aliases=schema.ALIAS.lower() in map(str.lower, defined)),
        *(each for registry in registries for each in device_rules.names(who, registry)),
        # An intent holds old values.
        rule(f"dn.base={lease} attrs={header.INTENT}", who.writers, *who.overseers, "* none"),
        rule(f"dn.children={lease}", who.writers, *who.overseers, "* none"),
        rule(f"dn.base={quoted(layout.root)}", who.writers, "* read"),
        rule(f"dn.subtree={quoted(layout.root)}", who.writers, *who.readers),
        rule(f"dn.base={quoted(settings.base)}", who.admins_write, "* read"),
        rule("*", who.admins_write, *who.readers),
    ]


def _secrets(who: Audience, defined: Sequence[str]) -> list[str]:
    settings = who.settings
    tree = f"dn.subtree={quoted(settings.layout.root)}"
    clauses = (
        who.admins_write,
        *who.overseers,
        f"{who.signed_in('device')} {device_rules.OWN} {'read' if settings.manual else 'write'}",
        "* =w" if settings.pattern == "anonymous" else "* none",
    )
    found = [
        rule(f"{tree} attrs={','.join(['userPassword', *filter(secrets.is_secret, defined)])}", *clauses)
    ]
    for name in defined:
        if pattern := secrets.secret_values(name):
            found.append(rule(f"{tree} attrs={name} val.regex={quoted(pattern)}", *clauses))
    return found


def _accounts(who: Audience) -> list[str]:
    layout = who.settings.layout
    accounts = quoted(layout.accounts)
    is_device = 'set="this & ([cn=device,ou=Roles,] + this/-2)/member"'
    below_own = 'set="this/-1 & user"'
    # A replica reads every password's hash, so its account is made and changed at the server only.
    is_replica = 'set="this & ([cn=replica,ou=Roles,] + this/-2)/member"'
    admins = who.signed_in("admin")
    passwords = f"dn.one={accounts} attrs=userPassword"
    managing = [
        # With a password here, a remote account would outlive its locking in the site's directory.
        rule(
            f"dn.one={accounts} filter=({remote.MARK}=*) attrs=userPassword",
            who.replicas,
            "anonymous auth",
            "* none",
        ),
        rule(
            passwords,
            who.replicas,
            "anonymous auth",
            f"{is_replica} none",
            f"{admins} =w",
            "self =w",
            "* none",
        ),
        rule(
            f"dn.one={accounts} attrs=entry,objectClass,cn",
            f"{is_replica} break",
            f"{admins} write",
            "* break",
        ),
        rule(f"dn.base={accounts} attrs=children", f"{admins} write", "* break"),
        *(
            rule(f"dn.base={quoted(who.settings.role(role))} attrs=member", f"{admins} write", "* break")
            for role in ("admin", "reader", "device")
        ),
    ]
    return [
        *([] if who.settings.manual else managing),
        rule(passwords, who.replicas, "anonymous auth", "* none"),
        rule("attrs=userPassword", who.replicas, "* none"),
        # Renaming a device takes its account along.
        rule(f"dn.one={accounts} attrs=seeAlso", who.admins_write, *who.overseers, "self read", "* none"),
        # A device account's lease is below it. To settle what that holds, an admin acts as the account;
        # slapd then reads this and the admins' group for itself, as if on no encrypted connection.
        rule(
            f"dn.one={accounts} attrs=authzFrom",
            "" if who.settings.manual else f"{who.signed_in('admin')} {is_device} write",
            *who.overseers,
            "* auth",
        ),
        rule(f"dn.one={accounts} attrs=children", who.admins_write, who.devices("self write"), "* none"),
        rule(f"dn.one={accounts}", *who.overseers, "self read", "anonymous auth", "* none"),
        rule(
            f"dn.children={accounts} filter=(objectClass={header.CLASS}) attrs={_LEASE_ATTRIBUTES}",
            who.admins_write,
            who.devices(f"{below_own} write"),
            "* break",
        ),
        rule(
            f"dn.children={accounts}",
            who.admins_write,
            *who.overseers,
            who.devices(f"{below_own} read"),
            "* none",
        ),
        rule(f"dn.base={accounts}", *who.overseers, who.devices("search"), "anonymous auth", "* none"),
        rule(f"dn.subtree={quoted(layout.roles)}", *who.overseers, "* =x"),
    ]


def audit_rules(settings: ServerSettings) -> list[str]:
    about_accounts = f"(reqDN:dnOneLevelMatch:={filters.escape(str(settings.layout.accounts))})"
    return [
        rule(f"filter={quoted(about_accounts)} attrs=reqMod,reqOld", "* none"),  # They hold password hashes.
        rule("*", f"{Audience(settings).signed_in('admin')} read", "* disclose"),
    ]
