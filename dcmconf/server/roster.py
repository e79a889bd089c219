"""The entries of accounts and roles, changed through any connection that has the rights."""

import base64
import contextlib
import os
import re
import secrets
from dataclasses import dataclass
from typing import Literal, get_args

from dcmconf.directory.api import Directory
from dcmconf.engine.lease import below_of
from dcmconf.engine.recovery import Recovery
from dcmconf.errors import ConflictError, DeniedError, InvalidInputError, NotFoundError
from dcmconf.model.values import parse_name
from dcmconf.server import remote
from dcmconf.store.base import Scope, Store
from dcmconf.tree.change import Add, Change, Delete, Modify
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import of_class
from dcmconf.tree.layout import Layout

Role = Literal["admin", "reader", "device", "replica"]
ROLES: tuple[Role, ...] = get_args(Role)
MINIMUM_PASSWORD = 8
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


def place(layout: Layout, name: str) -> DN:
    return layout.accounts.child("cn", parse_account_name(name))


def new_entry(layout: Layout, name: str, password: str) -> Entry:
    entry = Entry.new(place(layout, name), "applicationProcess", "simpleSecurityObject")
    return entry.updated({"userPassword": [_hashed(password)]})


def with_member(group: Entry, account: DN) -> Entry:
    return group.updated({"member": (*group.get("member"), str(account).encode())})


def _groups(store: Store) -> list[Entry]:
    return store.search(store.layout.roles, Scope.CHILDREN, of_class("groupOfNames"))


def _into_role(store: Store, account: DN, role: str | None) -> list[Change]:
    """It leaves every other role first."""
    leaving: list[Change] = []
    joining: list[Change] = []
    for group in _groups(store):
        members = group.references("member")
        if group.dn.name == role and account not in members:
            joining.append(Modify(group, with_member(group, account)))
        elif group.dn.name != role and account in members:
            if group.dn.name == "admin" and sum(dn.parent == account.parent for dn in members) == 1:
                raise ConflictError(f"{account.name!r} is the last admin. Add another one first.")
            rest = (value for value in group.get("member") if DN.read(value) != account)
            leaving.append(Modify(group, group.updated({"member": rest})))
    return [*leaving, *joining]


def _existing(store: Store, name: str) -> Entry:
    if not (found := store.read([place(store.layout, name)])):
        raise NotFoundError(f"There is no account {name!r}.")
    return found[0]


def _with_device(store: Store, entry: Entry, role: str, device: str | None) -> Entry:
    if role not in ROLES:
        raise InvalidInputError(f"There is no role {role!r}. Choose from: {', '.join(ROLES)}.")
    if (role == "device") != (device is not None):
        raise InvalidInputError(
            "An account of the role 'device', and no other, names its device with --device."
        )
    named = [] if device is None else [str(store.layout.device(parse_name(device))).encode()]
    return entry.updated({"seeAlso": named})


def add(store: Store, entry: Entry, role: str, device: str | None) -> Account:
    entry = _with_device(store, entry, role, device)
    if store.read([entry.dn]):
        raise ConflictError(f"There is an account {entry.dn.name!r} already.")
    roles = _into_role(store, entry.dn, role)
    store.write([Add(entry), *roles])
    return Account(entry.dn.name, role, str(entry.dn), device, entry.text(remote.USER) or None)


def listing(store: Store) -> list[Account]:
    roles = {dn: group.dn.name for group in _groups(store) for dn in group.references("member")}
    accounts = [
        Account(
            each.dn.name,
            roles.get(each.dn),
            str(each.dn),
            next((dn.name for dn in each.references("seeAlso")), None),
            each.text(remote.USER) or None,
        )
        for each in store.search(store.layout.accounts, Scope.CHILDREN, attributes=["seeAlso", remote.USER])
    ]
    return sorted(accounts, key=lambda account: account.name.lower())


def _settle_write_of(directory: Directory, account: DN) -> list[Recovery]:
    """Without the account and its rights, nobody could."""
    return directory.recover() if any(each.user == account.name for each in directory.pending()) else []


def set_role(directory: Directory, name: str, role: str, device: str | None) -> None:
    store = directory._store
    entry = _existing(store, name)
    changed, roles = _with_device(store, entry, role, device), _into_role(store, entry.dn, role)
    _settle_write_of(directory, entry.dn)
    store.write([*([Modify(entry, changed)] if entry.differences(changed) else []), *roles])


def remove(directory: Directory, name: str) -> list[Recovery]:
    """Returns the writes of the account that had to be settled first."""
    store = directory._store
    entry = _existing(store, name)
    roles = _into_role(store, entry.dn, None)
    settled = _settle_write_of(directory, entry.dn)
    store.write([*roles, *below_of(store, entry.dn), Delete(entry)])
    return settled


def set_password(store: Store, name: str, password: str) -> None:
    hashed, entry = _hashed(password), _existing(store, name)
    if user := entry.text(remote.USER):
        raise ConflictError(f"The password of {name!r} is that of {user} in the site's directory.")
    store.write([Modify(entry, entry.updated({"userPassword": [hashed]}))])


def role_of(store: Store, account: DN) -> str | None:
    """As the account itself can tell. None if it is not one of a server that dcmconf runs."""

    def visible(name: DN) -> bool:
        with contextlib.suppress(DeniedError):
            return any(
                each.get("seeAlso") or account in each.references("member") for each in store.read([name])
            )
        return False

    if account.parent != store.layout.accounts:
        return None
    return (
        "admin"
        if visible(store.layout.roles.child("cn", "admin"))
        else "device"
        if visible(account)
        else "reader"
    )
