"""Who changed what: everyone's plans from the server's log, or else the visitor's own."""

from fastapi import APIRouter
from starlette.responses import Response

from dcmconf.directory.logs.server_log import LoggedPlan
from dcmconf.errors import DeniedError, InvalidInputError, NotFoundError
from dcmconf.tree.dn import DN
from dcmconf.web.visit import PAGE_SIZE, Page, Visit

router = APIRouter(include_in_schema=False)
SEARCHED = 1000  # plans


def _mentions(plan: LoggedPlan, words: list[str]) -> bool:
    text = " ".join([plan.summary, *plan.devices, *(each.subject for each in plan.changes)]).lower()
    return all(word in text for word in words)


@router.get("/history")
def history(visit: Visit, q: str = "", user: str = "", since: str = "", page: int = 1) -> Response:
    words, error = q.lower().split(), None
    limit = SEARCHED if words else min(max(page, 1) * PAGE_SIZE + 1, SEARCHED)
    try:
        plans = visit.directory.server_plans(
            since=since.strip() or None, user=user.strip() or None, limit=limit
        )
    except (NotFoundError, DeniedError):
        own = [
            each for each in visit.directory.history() if all(word in each.summary.lower() for word in words)
        ]
        return visit.page("history", page=Page(own, page), q=q)
    except InvalidInputError as failure:
        plans, error = [], failure
    root = DN.parse(visit.directory.root)
    return visit.page(
        "history-server",
        400 if error else 200,
        page=Page([each for each in plans if _mentions(each, words)], page),
        is_undoable=lambda plan: any(DN.parse(each.dn).within(root) for each in plan.changes),
        searched=SEARCHED if len(plans) == SEARCHED else None,
        q=q,
        user=user,
        since=since,
        error=error,
    )
