"""Accounts of a server that dcmconf runs. The server's own rules decide what each visitor may do."""

from dataclasses import replace

from fastapi import APIRouter
from starlette.exceptions import HTTPException
from starlette.responses import Response

from dcmconf.directory.logs import syslog
from dcmconf.errors import ConflictError, DcmconfError, DeniedError, InvalidInputError, NotFoundError
from dcmconf.server import roster
from dcmconf.tree.dn import DN
from dcmconf.web import statuses
from dcmconf.web.access import same
from dcmconf.web.visit import Visit, Visitor, client_address, gate, redirect

router = APIRouter(include_in_schema=False)
ROLES = [each for each in roster.ROLES if each != "replica"]
_REFUSALS = (InvalidInputError, ConflictError, NotFoundError, DeniedError)


def _obstacle(visit: Visitor) -> str | None:
    pattern = visit.session.pattern
    if pattern is None:
        raise NotFoundError("Only a server that dcmconf runs has accounts that can be changed here.")
    if pattern.endswith("-manual"):
        return (
            f"This server takes no changes over the network (pattern {pattern}). "
            "Accounts and passwords are changed at the server, with 'dcmconf server account'."
        )
    return None


def _own_name(visit: Visitor) -> str:
    return DN.parse(visit.directory._settings.bind_dn or "").name


def _done(visit: Visitor, description: str, advice: str = "") -> None:
    settings = visit.directory._settings
    syslog.report(settings, syslog.Actor.of(settings), visit.directory.url, [description], security=True)
    visit.session.notice = f"{description}. {advice}".strip()


def _page(visit: Visitor, error: DcmconfError | None = None, **more: str) -> Response:
    obstacle = _obstacle(visit)
    gate(visit.request).require_admin(visit.directory, visit.session.login, "manage accounts")
    return visit.page(
        "accounts",
        statuses.of(error) if error else 200,
        accounts=roster.listing(visit.directory._store),
        roles=ROLES,
        own=_own_name(visit).lower(),
        obstacle=obstacle,
        error=error,
        typed=visit.form if error and visit.text("action") == "add" else {},
        **{"handed": "", **more},
    )


@router.get("/accounts")
def show_accounts(visit: Visit) -> Response:
    return _page(visit)


def _change(visit: Visitor, action: str, name: str) -> str:
    """Returns a password that is to be handed over."""
    store, role, device = visit.directory._store, visit.text("role"), visit.text("device") or None
    present = {each.name.lower(): each.role for each in roster.listing(store)}
    if "replica" in (role, present.get(name.lower())):
        raise DeniedError("A replica's account is changed at the server, with 'dcmconf server account'.")
    if action != "add" and name.lower() == _own_name(visit).lower():
        raise ConflictError("That is your own account. Another admin can change it.")
    password = roster.new_password() if action in ("add", "reset") else ""
    if action == "add":
        roster.add(store, roster.new_entry(store.layout, name, password), role, device)
        _done(visit, f"Added the {role} account {name}")
    elif action == "reset":
        roster.set_password(store, name, password)
        _done(visit, f"Set a new password for {name}")
    elif action == "role":
        roster.set_role(visit.directory, name, role, device if role == "device" else None)
        _done(visit, f"Gave {name} the role {role}")
    elif action == "remove":
        settled = roster.remove(visit.directory, name)
        _done(visit, f"Removed the account {name}", " ".join(map(str, settled)))
    else:
        raise InvalidInputError("This form is incomplete. Reload it.")
    return password


@router.post("/accounts")
def change_account(visit: Visit) -> Response:
    if obstacle := _obstacle(visit):
        raise DeniedError(obstacle)
    gate(visit.request).require_admin(visit.directory, visit.session.login, "manage accounts")
    try:
        password = _change(visit, visit.text("action"), visit.text("name"))
    except _REFUSALS as error:
        return _page(visit, error)
    return _page(visit, handed=password) if password else redirect("/accounts")


@router.get("/password")
def show_password(visit: Visit) -> Response:
    return visit.page("password", obstacle=_obstacle(visit), error=None, least=roster.MINIMUM_PASSWORD)


@router.post("/password")
def change_password(visit: Visit) -> Response:
    if obstacle := _obstacle(visit):
        raise DeniedError(obstacle)
    current, new, again = (str(visit.form.get(name, "")) for name in ("current", "new", "again"))
    login = visit.session.login
    try:
        with gate(visit.request).counted(client_address(visit.request), login.name):
            if not same(current, login.password):
                raise HTTPException(400, "That is not your current password.")
        if new != again:
            raise InvalidInputError("The two new passwords differ.")
        roster.set_password(visit.directory._store, _own_name(visit), new)
    except (HTTPException, *_REFUSALS) as failure:
        error = InvalidInputError(failure.detail) if isinstance(failure, HTTPException) else failure
        return visit.page("password", 400, obstacle=None, error=error, least=roster.MINIMUM_PASSWORD)
    visit.session.login = replace(login, password=new)
    advice = "If the command line signs in as you from a password file, put the new one there too."
    _done(visit, f"Set a new password for {_own_name(visit)}", advice)
    return redirect("/")
