"""Accounts and their roles. They are managed at the server only, over its local socket."""

import base64
import logging
import os
import re
import secrets
from dataclasses import dataclass
from typing import Literal, get_args

from dcmconf.engine.lease import below_of
from dcmconf.errors import ConflictError, InvalidInputError, NotFoundError
from dcmconf.model.values import parse_name
from dcmconf.server import remote
from dcmconf.server.folder import ServerSettings
from dcmconf.server.process import Slapd
from dcmconf.store.base import Scope
from dcmconf.store.ldap import LdapStore
from dcmconf.tree.change import Add, Change, Delete, Modify
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry

Role = Literal["admin", "reader", "device", "replica"]
ROLES: tuple[Role, ...] = get_args(Role)
MINIMUM_PASSWORD = 8
log = logging.getLogger("dcmconf")
# Argon2id's memory in KiB and its passes. For a password that a person chose, OWASP's advice. A generated one
# has 128 random bits, so OpenLDAP's lighter default does, and 200 modalities can sign in at once.
_CHOSEN, _GENERATED = (19456, 2), (4096, 3)


class _Generated(str):
    pass


@dataclass(frozen=True)
class Account:
    name: str
    role: str | None
    dn: str
    device: str | None
    remote: str | None = None


def new_password() -> str:
    return _Generated(secrets.token_hex(16))


def _hashed(password: str) -> bytes:
    from cryptography.hazmat.primitives.kdf.argon2 import Argon2id

    if len(password) < MINIMUM_PASSWORD:
        raise InvalidInputError(f"A password needs at least {MINIMUM_PASSWORD} characters.")
    salt, (memory, passes) = os.urandom(16), _GENERATED if isinstance(password, _Generated) else _CHOSEN
    digest = Argon2id(salt=salt, length=32, iterations=passes, lanes=1, memory_cost=memory).derive(
        password.encode()
    )
    encoded = b"$".join(base64.b64encode(part).rstrip(b"=") for part in (salt, digest))
    return b"{ARGON2}$argon2id$v=19$m=%d,t=%d,p=1$%s" % (memory, passes, encoded)


def parse_account_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", name):
        raise InvalidInputError(
            f"Account name {name!r} may have up to 64 letters, digits, dots, dashes and underscores."
        )
    return name


def _entry(settings: ServerSettings, name: str, password: str) -> Entry:
    entry = Entry.new(
        settings.account(parse_account_name(name)), "applicationProcess", "simpleSecurityObject"
    )
    return entry.updated({"userPassword": [_hashed(password)]})


def _with_member(group: Entry, account: Entry) -> Entry:
    return group.updated({"member": (*group.get("member"), str(account.dn).encode())})


def initial_entries(settings: ServerSettings, admin_password: str) -> list[Entry]:
    admin = _entry(settings, "admin", admin_password)
    # A group cannot be empty, so each is its own first member.
    groups = [Entry.new(dn, "groupOfNames", member=str(dn)) for dn in map(settings.role, ROLES)]
    units = [Entry.new(dn, "organizationalUnit") for dn in (settings.layout.accounts, settings.layout.roles)]
    return [*units, admin, _with_member(groups[0], admin), *groups[1:]]


def _writable(slapd: Slapd) -> ServerSettings:
    settings = slapd.folder.load()
    if settings.replica_of:
        raise ConflictError(
            f"This server is a replica. Change accounts at its writer, {settings.replica_of}."
        )
    return settings


def _existing(store: LdapStore, settings: ServerSettings, name: str) -> Entry:
    if not (found := store.read([settings.account(parse_account_name(name))])):
        raise NotFoundError(f"There is no account {name!r}.")
    return found[0]


def add(slapd: Slapd, name: str, role: str, password: str, device: str | None = None) -> Account:
    return _add(slapd, _entry(_writable(slapd), name, password), role, device)


def add_remote(
    slapd: Slapd, name: str, role: str, user: str, device: str | None, site: remote.SiteDirectory | None
) -> Account:
    """`user` is its name in the site's directory. A `site` takes the place of the one named before."""
    settings = _writable(slapd)
    if not slapd.openldap.has_module(remote.MODULE):
        raise InvalidInputError("This OpenLDAP lacks the remoteauth overlay, which came with version 2.5.")
    if role == "replica":
        raise InvalidInputError(
            "A replica has to sign in while the site's directory is down; give it a password."
        )
    entry = remote.account(Entry.new(settings.account(parse_account_name(name)), "applicationProcess"), user)
    with slapd.local() as store:
        if not site and not store.read([remote.place(settings)]):
            raise InvalidInputError("Name the site's directory, this once, with --remote-url ldap://HOST.")
    made = _add(slapd, entry, role, device)
    if site:
        set_site_directory(slapd, site)
    return made


def set_site_directory(slapd: Slapd, site: remote.SiteDirectory) -> None:
    entry, has_to_restart = site.entry(_writable(slapd)), remote.write_files(slapd.folder, site)
    with slapd.local() as store:
        if not (earlier := store.read([entry.dn])):
            store.write([Add(entry)])
        elif earlier[0].differences(entry):
            store.write([Modify(earlier[0], entry)])
    if has_to_restart:
        slapd.restart()


def _add(slapd: Slapd, entry: Entry, role: str, device: str | None) -> Account:
    settings, name = slapd.folder.load(), entry.dn.name
    if role not in ROLES:
        raise InvalidInputError(f"There is no role {role!r}. Choose from: {', '.join(ROLES)}.")
    if (role == "device") != (device is not None):
        raise InvalidInputError(
            "An account of the role 'device', and no other, names its device with --device."
        )
    if device is not None:
        entry = entry.updated({"seeAlso": [str(settings.layout.device(parse_name(device))).encode()]})
    with slapd.local() as store:
        if store.read([entry.dn]):
            raise ConflictError(f"There is an account {name!r} already.")
        group = store.read([settings.role(role)])[0]
        store.write([Add(entry), Modify(group, _with_member(group, entry))])
    return Account(name, role, str(entry.dn), device, entry.text(remote.USER) or None)


def listing(slapd: Slapd) -> list[Account]:
    settings = slapd.folder.load()
    with slapd.local() as store:
        roles = {
            dn: group.dn.name
            for group in store.search(settings.layout.roles, Scope.CHILDREN)
            for dn in group.references("member")
        }
        entries = store.search(settings.layout.accounts, Scope.CHILDREN, attributes=["seeAlso", remote.USER])
    accounts = [
        Account(
            each.dn.name,
            roles.get(each.dn),
            str(each.dn),
            next((dn.name for dn in each.references("seeAlso")), None),
            each.text(remote.USER) or None,
        )
        for each in entries
    ]
    return sorted(accounts, key=lambda account: account.name.lower())


def _settle_write_of(slapd: Slapd, account: DN) -> None:
    """Without the account, nobody could."""
    from dcmconf.directory.api import Directory

    with slapd.reachable() as local, Directory(local) as directory:
        if any(each.user == account.name for each in directory.pending()):
            for settled in directory.recover():
                log.warning("%s", settled)


def remove(slapd: Slapd, name: str) -> None:
    settings = _writable(slapd)
    with slapd.local() as store:
        entry = _existing(store, settings, name)
        admins = store.read([settings.role("admin")])[0].references("member")
        if [dn for dn in admins if dn.parent == settings.layout.accounts] == [entry.dn]:
            raise ConflictError(f"{entry.dn.name!r} is the last admin. Add another one first.")
        _settle_write_of(slapd, entry.dn)
        changes: list[Change] = [
            Modify(group, group.updated({"member": (str(dn).encode() for dn in members if dn != entry.dn)}))
            for group in store.search(settings.layout.roles, Scope.CHILDREN)
            if entry.dn in (members := group.references("member"))
        ]
        store.write([*changes, *below_of(store, entry.dn), Delete(entry)])


def set_password(slapd: Slapd, name: str, password: str) -> None:
    settings, hashed = _writable(slapd), _hashed(password)
    with slapd.local() as store:
        entry = _existing(store, settings, name)
        if user := entry.text(remote.USER):
            raise ConflictError(f"The password of {name!r} is that of {user} in the site's directory.")
        store.write([Modify(entry, entry.updated({"userPassword": [hashed]}))])
