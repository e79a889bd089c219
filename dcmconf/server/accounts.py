"""Accounts, as managed at the server over its local socket."""

import logging

from dcmconf.directory.api import Directory
from dcmconf.errors import ConflictError, InvalidInputError
from dcmconf.server import remote, roster
from dcmconf.server.folder import ServerSettings
from dcmconf.server.process import Slapd
from dcmconf.server.roster import Account
from dcmconf.tree.change import Add, Modify
from dcmconf.tree.entry import Entry

log = logging.getLogger("dcmconf")


def initial_entries(settings: ServerSettings, admin_password: str) -> list[Entry]:
    admin = roster.new_entry(settings.layout, "admin", admin_password)
    # A group cannot be empty, so each is its own first member.
    groups = [Entry.new(dn, "groupOfNames", member=str(dn)) for dn in map(settings.role, roster.ROLES)]
    units = [Entry.new(dn, "organizationalUnit") for dn in (settings.layout.accounts, settings.layout.roles)]
    return [*units, admin, roster.with_member(groups[0], admin.dn), *groups[1:]]


def _writable(slapd: Slapd) -> ServerSettings:
    settings = slapd.folder.load()
    if settings.replica_of:
        raise ConflictError(
            f"This server is a replica. Change accounts at its writer, {settings.replica_of}."
        )
    return settings


def add(slapd: Slapd, name: str, role: str, password: str, device: str | None = None) -> Account:
    entry = roster.new_entry(_writable(slapd).layout, name, password)
    with slapd.local() as store:
        return roster.add(store, entry, role, device)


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
    entry = remote.account(Entry.new(roster.place(settings.layout, name), "applicationProcess"), user)
    with slapd.local() as store:
        if not site and not store.read([remote.place(settings)]):
            raise InvalidInputError("Name the site's directory, this once, with --remote-url ldap://HOST.")
        made = roster.add(store, entry, role, device)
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


def listing(slapd: Slapd) -> list[Account]:
    with slapd.local() as store:
        return roster.listing(store)


def remove(slapd: Slapd, name: str) -> None:
    _writable(slapd)
    with slapd.reachable() as local, Directory(local) as directory:
        for settled in roster.remove(directory, name):
            log.warning("%s", settled)


def set_password(slapd: Slapd, name: str, password: str) -> None:
    _writable(slapd)
    with slapd.local() as store:
        roster.set_password(store, name, password)
