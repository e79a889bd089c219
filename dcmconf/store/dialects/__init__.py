"""How each kind of LDAP server differs from what the rest of dcmconf takes a directory to be."""

from dcmconf.store.dialects.active_directory import ActiveDirectory
from dcmconf.store.dialects.apacheds import ApacheDS
from dcmconf.store.dialects.base import Dialect
from dcmconf.store.dialects.dirsrv import Dirsrv
from dcmconf.store.dialects.openldap import OpenLdap
from dcmconf.tree.entry import Entry

_KINDS = (OpenLdap, ActiveDirectory, Dirsrv, ApacheDS)
ROOT_DSE = (
    "objectClass",
    "description",
    "namingContexts",
    "defaultNamingContext",
    "auditContext",
    "vendorName",
    "vendorVersion",
    "supportedCapabilities",
    "supportedControl",
)
OWN_ATTRIBUTES = frozenset().union(*(kind.own_attributes for kind in _KINDS))


def choose(dse: Entry) -> Dialect:
    return next((kind for kind in _KINDS if kind.recognises(dse)), Dialect)(dse)
