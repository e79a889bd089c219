"""A small site, and what writers and a client that takes no lease may do to it."""

from dataclasses import dataclass
from typing import Any

import dcmconf
from dcmconf.directory.edits import aes, cloning, connections, devices, registry
from dcmconf.directory.importing import import_file
from dcmconf.formats.source import Source
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Modify
from dcmconf.tree.entry import Entry
from dcmconf.tree.staging import is_unfinished

SITE = """devices:
- name: Archive
  serial_number: A1
  connections: [{name: a, host: archive, port: 1}, {name: b, host: archive, port: 2}]
  aes: [{title: PACS}]
- {name: CT, host: ct, port: 1, aet: CT, peers: [PACS, RIS], serial_number: C1}
- {name: RIS, host: ris, port: 1, aet: RIS, peers: [PACS]}
"""
NAMES, TITLES = ("Archive", "CT", "RIS", "Vault", "New"), ("PACS", "CT", "RIS", "VAULT", "NEW1")
OWN_DEVICE = "CT"
FOREIGN = "made by another client"
# The edit behind each method of Directory, for the reference.
EDITS = {
    each.__name__: each
    for each in (
        *(
            devices.provision,
            devices.set_device,
            devices.rename_device,
            devices.remove_device,
            cloning.clone_device,
        ),
        *(aes.add_ae, aes.set_ae, aes.rename_ae, aes.remove_ae, connections.set_connection),
        *(connections.add_connection, registry.reserve, registry.release, import_file),
    )
}


@dataclass
class Call:
    name: str
    arguments: tuple
    options: dict[str, Any]

    def on(self, directory):
        method = "release_title" if self.name == "release" else self.name
        return getattr(directory, method)(*self.arguments, **self.options)

    def edit(self, draft):
        return EDITS[self.name](draft, *self.arguments, **self.options)

    def __str__(self):
        shown = (each.data.decode() if isinstance(each, Source) else each for each in self.arguments)
        return f"{self.name}{tuple(shown)} {self.options}"


def call(name, /, *arguments, **options):
    return Call(name, arguments, options)


def _file(random, mark):
    """Moves several devices at once, and may pass a title from one that goes to one that comes."""
    lines = [
        f"- {{name: {random.choice(['Archive', 'Vault'])}, serial_number: A1, aes: [{{title: PACS}}], "
        f"connections: [{{name: a, host: a{mark}, port: 1}}, {{name: b, host: a{mark}, port: 2}}]}}",
        f"- {{name: CT, host: c{mark}, port: 1, aet: CT, peers: [PACS, NEW1], description: d{mark}}}",
        f"- {{name: RIS, host: r{mark}, port: 1, aet: RIS}}",
        f"- {{name: New, host: n{mark}, port: 1, aet: NEW1}}",
    ]
    return Source(
        f"{mark}.yaml", "\n".join(["devices:", *random.sample(lines, random.randint(2, 4))]).encode()
    )


def admins_call(random, mark):
    name, title = random.choice(NAMES[:3] * 3 + NAMES), random.choice(TITLES[:3] * 3 + TITLES)
    new_name, new_title = random.choice(NAMES + NAMES[3:] * 3), random.choice(TITLES + TITLES[3:] * 3)
    return random.choice(
        [
            call("provision", new_name, host=f"h{mark}", port=1, template="NEW{n}", peers=[title]),
            call("provision", new_name, host=f"h{mark}", port=1, title=new_title, use_reserved=True),
            call("set_device", name, description=f"d{mark}", host=f"h{mark}"),
            call("rename_device", name, new_name),
            call("remove_device", name, force=True),
            call("clone_device", name, new_name, hosts=[f"h{mark}"], template="NEW{n}"),
            call("add_ae", name, new_title, description=f"d{mark}"),
            call(
                "set_ae", title, add={"preferred_called": [random.choice(TITLES)], "clusters": [f"c{mark}"]}
            ),
            call("rename_ae", title, new_title),
            call("remove_ae", title, force=True),
            call("set_connection", "Archive", "a", name=f"n{mark}", host=f"h{mark}"),
            call("reserve", template="NEW{n}"),
            call("release", new_title),
            call("import_file", _file(random, mark)),
            call("import_file", _file(random, mark), prune=True),
        ]
    )


def opposite(earlier):
    """What makes room for a late request of an earlier call, or None."""
    first, second, *_ = (*earlier.arguments, None, None)
    return {
        "provision": call("remove_device", first, force=True),
        "clone_device": call("remove_device", second, force=True),
        "add_ae": second and call("remove_ae", second, force=True),
        "rename_device": call("rename_device", second, first),
        "rename_ae": call("rename_ae", second, first),
        "reserve": call("release", "NEW1"),
    }.get(earlier.name)


def devices_call(random, mark):
    return random.choice(
        [
            call("set_device", OWN_DEVICE, description=f"d{mark}", host=f"h{mark}"),
            call("add_ae", OWN_DEVICE, template="NEW{n}", description=f"d{mark}"),
            call("add_connection", OWN_DEVICE, dcmconf.Connection(name=f"n{mark}", host="ct", port=9)),
            call("rename_ae", "CT", "VAULT"),
            call("remove_ae", "CT"),  # Its reservation is not the account's, so this has to go back.
            call("provision", OWN_DEVICE, host=f"h{mark}", port=1, template="NEW{n}"),
        ]
    )


@dataclass
class RawWrite:
    """One LDAP operation. It leaves alone what is marked as not installed."""

    kind: str
    target: str
    mark: str

    @classmethod
    def chosen(cls, random, mark):
        kind = random.choice(["describe", "cluster", "reserve", "add device"])
        targets = {"describe": NAMES, "cluster": TITLES, "reserve": TITLES[3:], "add device": NAMES[3:]}
        return cls(kind, random.choice(targets[kind]), mark)

    def change(self, tree, layout):
        """None if the server would refuse it."""
        if self.kind in ("reserve", "add device"):
            entry = layout.reservation(self.target)
            if self.kind == "add device":
                entry = Entry.new(
                    layout.device(self.target),
                    schema.DEVICE,
                    dicomInstalled="TRUE",
                    dicomManufacturer=FOREIGN,
                )
            return None if entry.dn in tree else Add(entry)
        wanted = schema.DEVICE if self.kind == "describe" else schema.AE
        for entry in tree:
            if entry.is_a(wanted) and entry.dn.name == self.target:
                if is_unfinished(entry) or is_unfinished(tree.get(entry.dn.parent)):
                    return None
                name = "dicomDescription" if self.kind == "describe" else "dicomApplicationCluster"
                kept = () if self.kind == "describe" else entry.get(name)
                return Modify(entry, entry.updated({name: (*kept, self.mark.encode())}))
        return None
