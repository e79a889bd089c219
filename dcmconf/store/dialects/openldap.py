"""OpenLDAP, which the rest of dcmconf is modelled on."""

import re

from dcmconf.store.dialects.base import Dialect
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import AnyOf, Filter, Present, rewritten

NO_VENDORS_NOTICE = "dcmconf has no vendor's schema"  # In the root DSE of a server that dcmconf runs.
_OF_DCM4CHE = re.compile("dcm(?!conf)|hl7")


def _unless_dcm4ches(term: Filter) -> Filter:
    return AnyOf() if isinstance(term, Present) and _OF_DCM4CHE.match(term.attribute) else term


class OpenLdap(Dialect):
    name = "OpenLDAP"
    key = "openldap"
    has_snapshots = compares_as_openldap = True
    work_limit = "the number of entries that it examines (size.unchecked)"

    def filter_out(self, condition: Filter) -> Filter:
        """slapd logs a line for every attribute that it is asked for and does not know."""
        if NO_VENDORS_NOTICE.encode() not in self.dse.get("description"):
            return condition
        return rewritten(condition, _unless_dcm4ches)

    @staticmethod
    def recognises(dse: Entry) -> bool:
        return dse.is_a("OpenLDAProotDSE")
