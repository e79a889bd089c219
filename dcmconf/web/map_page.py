"""The map of who sends to whom."""

from fastapi import APIRouter
from starlette.responses import Response

from dcmconf.model.objects import name_key
from dcmconf.web import linkmap, lists
from dcmconf.web.visit import Visit

router = APIRouter(include_in_schema=False)


@router.get("/map")
def link_map(
    visit: Visit,
    site: str = "",
    cluster: str = "",
    device: str = "",
    broken: bool = False,
    side: linkmap.Side = "from",
    open: str = "",
) -> Response:
    """`open` is a title in the group that is to be shown AE by AE."""
    whole = visit.site
    chosen = {
        ae.title
        for each, ae in whole.parties.values()
        if (not site or site in each.institutions)
        and (not cluster or cluster in ae.clusters)
        and (not device or name_key(device) == name_key(each.name))
    }
    links = [
        each
        for each in whole.links
        if (each.calling in chosen or each.called in chosen)
        and not whole.is_retired(each.calling)
        and (not broken or linkmap.health(whole, each) == "broken")
    ]
    group = next((each for each in linkmap.boxes(whole, links, side) if open in each.titles), None)
    if group:
        members = set(group.titles)
        links = [each for each in links if (each.calling if side == "from" else each.called) in members]
    return visit.page(
        "map",
        drawing=linkmap.draw(whole, links, side if group else None),
        total=len(links),
        problems=[each for each in links if linkmap.health(whole, each) == "broken"],
        to_retired=[each for each in links if whole.is_retired(each.called)],
        sites=lists.choices(whole)["site"],
        clusters=sorted(
            {name for _, ae in whole.parties.values() for name in ae.clusters}, key=lists.natural
        ),
        group=group,
        site=site,
        cluster=cluster,
        device=device,
        broken=broken,
    )
