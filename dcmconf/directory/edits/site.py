"""The settings of the whole site."""

from itertools import pairwise
from typing import Any, Unpack

from dcmconf.directory.planning.draft import Draft
from dcmconf.errors import InvalidInputError, NotFoundError
from dcmconf.model.keywords import SiteFields
from dcmconf.model.site import SiteSettings, split_subnet
from dcmconf.store.base import Store
from dcmconf.tree import mapping


def site(store: Store) -> SiteSettings:
    """Its domain, name servers, time servers and subnets."""
    return next(map(mapping.read_site, store.read([store.layout.root])), SiteSettings())


def put(draft: Draft, given: SiteSettings, *, exact: bool = False) -> None:
    if not (root := draft.get(draft.layout.root)):
        raise NotFoundError("The configuration has no top entry. Create it with 'dcmconf init'.")
    networks = sorted(split_subnet(each)[0] for each in given.subnets)
    for one, other in pairwise(networks):
        if one.overlaps(other):
            raise InvalidInputError(f"The subnets {one} and {other} overlap.")
    draft.put(mapping.write_fields(root, given, None if exact else given.model_fields_set))


def set_site(draft: Draft, /, **fields: Unpack[SiteFields]) -> str:
    """Change the given fields of SiteSettings. None, or an empty list, clears one."""
    given: dict[str, Any] = {**fields}
    put(draft, SiteSettings(**given))
    return "Change the settings of the site"
