"""A running Orthanc's peers, read and changed by its REST API."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple
from urllib.parse import quote

from dcmconf import files
from dcmconf import settings as configuration
from dcmconf.directory.api import Directory
from dcmconf.errors import (
    ConflictError,
    DcmconfError,
    DeniedError,
    InvalidInputError,
    StalePlanError,
    UnreachableError,
)
from dcmconf.formats import orthanc, orthanc_text
from dcmconf.formats.exporting import Export
from dcmconf.formats.peer_lists import Settings as Entry
from dcmconf.formats.source import Source
from dcmconf.model import links
from dcmconf.model.selection import Selection
from dcmconf.model.values import address, count
from dcmconf.systems.rest import Rest

_FORGETS = (
    "Orthanc will forget these changes at its next start, unless its configuration sets "
    "DicomModalitiesInDatabase, which its API does not tell. Set that, or keep 'push --watch' running."
)


class PeerChange(NamedTuple):
    name: str
    old: Entry | None
    new: Entry | None

    @property
    def action(self) -> Literal["add", "delete", "modify"]:
        return "add" if self.old is None else "delete" if self.new is None else "modify"

    def __str__(self) -> str:
        told = " -> ".join(
            f"{each.get('AET')} at {address(str(each.get('Host')), each.get('Port'))}"
            + (" (TLS)" if orthanc.is_tls(each) else "")
            for each in (self.old, self.new)
            if each
        )
        return f"{ {'add': '+', 'delete': '-', 'modify': '~'}[self.action] } peer {self.name!r}: {told}"

    def as_json(self) -> dict[str, object]:
        old, new = (
            {key: [str(value)] for key, value in (each or {}).items()} for each in (self.old, self.new)
        )
        fields = [
            {"field": key, "old": old.get(key, []), "new": new.get(key, [])}
            for key in old | new
            if old.get(key) != new.get(key)
        ]
        return {"action": self.action, "subject": f"peer {self.name!r}", "name": self.name, "fields": fields}


@dataclass(frozen=True)
class Push:
    """What makes an Orthanc agree with the directory."""

    url: str
    changes: list[PeerChange]
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.changes)

    @property
    def summary(self) -> str:
        return f"Push to {self.url}"

    @property
    def destructive(self) -> bool:
        return any(each.new is None for each in self.changes)

    def as_json(self, *, applied: bool) -> dict[str, object]:
        changes = [each.as_json() for each in self.changes]
        return {
            "summary": self.summary,
            "applied": applied,
            "titles": [],
            "notes": self.notes,
            "changes": changes,
        }


class Orthanc:
    """`user` and the password may also come from DCMCONF_ORTHANC_USER, _PASSWORD and _PASSWORD_FILE.

    The last three arguments are settings, as for the directory. The directory's password never goes here.
    """

    def __init__(
        self,
        url: str,
        *,
        user: str | None = None,
        password: str | None = None,
        password_file: str | Path | None = None,
        ca_cert: str | Path | None = None,
        allow_cleartext: bool | None = None,
        timeout: float | None = None,
        nameserver: str | None = None,
    ) -> None:
        user = user or os.environ.get("DCMCONF_ORTHANC_USER")
        if password is None and not password_file:
            password = os.environ.get("DCMCONF_ORTHANC_PASSWORD")
            password_file = os.environ.get("DCMCONF_ORTHANC_PASSWORD_FILE")
        if user and password is None and password_file:
            password = files.read_secret(Path(password_file))
        if user and not password:
            raise DeniedError(f"The password of {user} is empty or missing; use --orthanc-password-file.")
        ca = ca_cert or os.environ.get("DCMCONF_ORTHANC_CA_CERT")
        login = (user, password) if user and password else None
        settings = configuration.load(allow_cleartext=allow_cleartext, timeout=timeout, nameserver=nameserver)
        self._rest = Rest(url, settings, login, Path(ca) if ca else None)
        self.url = self._rest.url

    def _read(self, path: str) -> dict[str, Any]:
        status, data = self._rest.request("GET", path)
        if status == 403:
            raise DeniedError(f"{self.url} does not let this user read {path}.")
        if status >= 500:
            raise UnreachableError(f"{self.url} is in trouble: it answers {path} with HTTP {status}.")
        try:
            found = json.loads(data) if status == 200 else None
        except (ValueError, RecursionError):
            found = None
        if not isinstance(found, dict) or (path == "/system" and not isinstance(found.get("DicomAet"), str)):
            raise InvalidInputError(f"{self.url} does not answer as Orthanc's REST API does (HTTP {status}).")
        return found

    def _entries(self) -> dict[str, Entry]:
        return {name: orthanc.entry_of(node) for name, node in self._read("/modalities?expand").items()}

    def peers(self) -> Source:
        """Its list as it is now, for a directory's `import_file` and `diff`."""
        listed = {"DicomAet": self._read("/system")["DicomAet"], orthanc.SECTION: self._entries()}
        return Source(self.url, orthanc_text.dumped(listed, 0).encode())

    def plan(self, directory: Directory, *, prune: bool = False, where: Selection | None = None) -> Push:
        """Its peers are matched by title, and keep their names and permissions.

        `where` narrows which devices are added and changed. With `prune`, peers go that the directory does
        not have in service.
        """
        title, present = self._read("/system")["DicomAet"], self._entries()
        every = directory.devices(capabilities=False)
        chosen = directory.devices(capabilities=False, **where) if where else every
        if not chosen and (prune or where):
            raise ConflictError(
                "No device fits that choice." if where else "The directory has no devices to prune to."
            )
        own = links.parties(every).get(title)
        export = Export(chosen, [], [], own)
        entries, strangers = orthanc.reconciled(export, present, Export(every, [], [], own))
        strangers = [name for name in strangers if present[name].get("AET") != title]
        changes = [
            PeerChange(name, present.get(name), new)
            for name, new in entries.items()
            if new != present.get(name)
        ]
        notes = list(export.notes) if changes else []
        if prune:
            changes += [PeerChange(name, present[name], None) for name in strangers]
        elif strangers:
            notes.append(
                f"{self.url} keeps peers that are retired or not in the directory, without --prune: "
                f"{', '.join(strangers)}."
            )
        return Push(self.url, changes, [*notes, _FORGETS] if changes else notes)

    def apply(self, plan: Push) -> Push:
        """Orthanc takes one peer at a time. If that is cut off, pushing again does the rest."""
        present = self._entries() if plan.changes else {}
        if stale := [each.name for each in plan.changes if present.get(each.name) != each.old]:
            raise StalePlanError(
                f"Someone has changed the peer {stale[0]!r} of {self.url} meanwhile. Push again."
            )
        problems: list[tuple[int, str]] = []
        for done, change in enumerate(plan.changes):
            body = None if change.new is None else json.dumps(change.new).encode()
            try:
                status, _ = self._rest.request(
                    "PUT" if body else "DELETE", f"/modalities/{quote(change.name, '')}", body
                )
            except DcmconfError as error:
                raise type(error)(
                    f"{error} At least {done - len(problems)} of {len(plan)} changes were made; push again."
                ) from None
            if status != 200:
                problems.append((status, f"{change} (HTTP {status})"))
        if problems:
            kind = DeniedError if all(status == 403 for status, _ in problems) else InvalidInputError
            outcome = (
                f"{self.url} refused {count(len(problems), 'change')}, and took {len(plan) - len(problems)}:"
            )
            raise kind(outcome, [text for _, text in problems])
        return plan

    def push(self, directory: Directory, *, prune: bool = False, where: Selection | None = None) -> Push:
        return self.apply(self.plan(directory, prune=prune, where=where))
