"""OpenLDAP, which the rest of dcmconf is modelled on."""

from dcmconf.store.dialects.base import Dialect
from dcmconf.tree.entry import Entry


class OpenLdap(Dialect):
    name = "OpenLDAP"
    key = "openldap"
    has_snapshots = compares_as_openldap = True
    work_limit = "the number of entries that it examines (size.unchecked)"

    @staticmethod
    def recognises(dse: Entry) -> bool:
        return dse.is_a("OpenLDAProotDSE")
