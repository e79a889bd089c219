"""389 Directory Server, which Red Hat Directory Server and FreeIPA are built on."""

from collections.abc import Sequence

from dcmconf.store.dialects.base import Dialect, without_top
from dcmconf.tree import schema
from dcmconf.tree.change import Modification, Modify
from dcmconf.tree.entry import Entry


class Dirsrv(Dialect):
    name = "389 Directory Server"
    key = "389"
    own_attributes = frozenset(["aci", "dsentrydn", "entryid", "parentid", "entryusn", "nsuniqueid"])
    folds_titles = True
    compares_any_value = True
    finds_by_dn = False  # It can, but only by examining every entry.
    counts_children = True
    work_limit = "the number of entries that it examines (nsslapd-lookthroughlimit, 5,000 by default)"

    @staticmethod
    def recognises(dse: Entry) -> bool:
        return dse.text("vendorVersion").startswith("389-Directory")

    def modifications(self, change: Modify) -> list[Modification]:
        """It keeps a certificate apart from the same one with `;binary`, and either may be what was read."""
        steps = [each for each in super().modifications(change) if each.attribute != schema.CERTIFICATE]
        if schema.CERTIFICATE in change.before.differences(change.after):
            steps.append(Modification("replace", schema.CERTIFICATE.removesuffix(";binary"), ()))
            steps.append(Modification("replace", schema.CERTIFICATE, change.after.get(schema.CERTIFICATE)))
        return steps

    def entries_in(self, entries: list[Entry], asked: Sequence[str]) -> list[Entry]:
        return list(map(without_top, super().entries_in(entries, asked)))
