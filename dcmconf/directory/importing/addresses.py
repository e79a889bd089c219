"""Matches the addresses in a device's rows to the connections that it has."""

from typing import Any

from dcmconf.formats.listing import Address, Row
from dcmconf.model import ciphers
from dcmconf.model.objects import Connection, Device, name_key
from dcmconf.model.values import squeeze


def _fits(connection: Connection, address: Address) -> bool:
    return (
        connection.host.lower() == address.host.lower()
        and connection.port == address.port
        and address.tls in (None, connection.tls)
    )


class Wiring:
    """Finds or makes a connection for each address, changing as little as it can."""

    def __init__(self, existing: Device | None, rows: list[Row]) -> None:
        self.aes = (
            {squeeze(title): ae for ae in existing.aes for title in (*ae.aliases, ae.title)}
            if existing
            else {}
        )
        self.connections = {each.name: each for each in existing.connections} if existing else {}
        self.changed: dict[str, Connection] = {}
        listed = {squeeze(row.title) for row in rows}
        # A connection may move unless a row, or an AE that is not in the file, relies on it.
        self.fixed = {
            name for ae in self.aes.values() if squeeze(ae.title) not in listed for name in ae.connections
        }
        self.fixed |= {
            name
            for row in rows
            for address in row.addresses
            if (name := self._find(address, self.used_by(row)))
        }

    def used_by(self, row: Row) -> list[str]:
        return list(ae.connections) if (ae := self.aes.get(squeeze(row.title))) else []

    def _find(self, address: Address, preferred: list[str]) -> str | None:
        names = [*preferred, *(name for name, each in self.connections.items() if each.speaks_dicom)]
        return next((name for name in names if _fits(self.connections[name], address)), None)

    def wire(self, row: Row) -> list[str]:
        used, chosen = self.used_by(row), list[str]()
        for address in row.addresses:
            spare = [name for name in used if name not in chosen]
            name = self._find(address, spare)
            # A blank port says nothing about the one that is there.
            if name is None and address.port is None:
                name = next(
                    (each for each in spare if self.connections[each].host.lower() == address.host.lower()),
                    None,
                )
            chosen.append(name := name or self._make(address, spare))
            for field, value in (
                ("mac", address.mac),
                ("fixed_address", address.ip),
                ("tls_cipher_suites", list(address.suites or ())),
            ):
                if value and value != getattr(self.connections[name], field):
                    stated = self.changed.get(name) or Connection(name=name, host=self.connections[name].host)
                    self.changed[name] = stated.model_copy(update={field: value})
        # Each connection that is new to the AE takes the place of one that the row does not list.
        unlisted = [name for name in used if name not in chosen]
        replaced = len(set(chosen) - set(used))
        return [*chosen, *unlisted[replaced:]]

    def _make(self, address: Address, spare: list[str]) -> str:
        movable = sorted(
            (name for name in spare if name not in self.fixed),
            key=lambda name: self.connections[name].tls != bool(address.tls),
        )
        fields: dict[str, Any] = {"host": address.host, **({"port": address.port} if address.port else {})}
        if movable:
            name, old = movable[0], self.connections[movable[0]]
        else:
            stem, names = "dicom-tls" if address.tls else "dicom", set(map(name_key, self.connections))
            name = next(
                each
                for each in (stem, *(f"{stem}-{n}" for n in range(2, len(names) + 3)))
                if each not in names
            )
            old = Connection(name=name, host=address.host)
        if address.tls is not None and address.tls != old.tls:
            fields["tls_cipher_suites"] = ciphers.DEFAULT_SUITES if address.tls else []
        self.changed[name] = Connection(name=name, **fields)
        self.connections[name] = old.model_copy(update=fields)
        self.fixed.add(name)
        return name
