"""Signing in and out."""

import secrets
from typing import Annotated

from fastapi import APIRouter, Form, Request
from starlette.exceptions import HTTPException
from starlette.responses import Response

from dcmconf.errors import DcmconfError, UnreachableError
from dcmconf.web.access import Login, same
from dcmconf.web.visit import client_address, cookie_name, gate, redirect, render, session_of

router = APIRouter(include_in_schema=False)
Field = Annotated[str, Form()]


def _set_cookie(request: Request, response: Response, name: str, value: str) -> Response:
    response.set_cookie(name, value, httponly=True, samesite="lax", secure=request.app.state.secure)
    return response


def _form(request: Request, then: str, status: int = 200, error: str = "", name: str = "") -> Response:
    """There is no session yet to hold the form's token, so a cookie does."""
    csrf = request.cookies.get(f"{cookie_name(request)}-form") or secrets.token_urlsafe(24)
    page = render(
        request,
        "login",
        status,
        csrf=csrf,
        then=then,
        error=error,
        name=name,
        by_token=bool(gate(request).token),
    )
    return _set_cookie(request, page, f"{cookie_name(request)}-form", csrf)


def _enter(request: Request, login: Login, then: str) -> Response:
    try:
        key = gate(request).sign_in(login, client_address(request))
    except HTTPException as error:
        return _form(request, then, error.status_code, error.detail, login.name)
    except DcmconfError as error:
        return _form(
            request, then, 503 if isinstance(error, UnreachableError) else 400, str(error), login.name
        )
    gate(request).sign_out(request.cookies.get(cookie_name(request)))
    local = then.startswith("/") and then.isprintable() and then[1:2] not in ("/", "\\")
    return _set_cookie(request, redirect(then if local else "/"), cookie_name(request), key)


@router.get("/login")
def login_page(request: Request, then: str = "/", token: str = "") -> Response:
    return (
        _enter(request, Login("local user", token), then)
        if token and gate(request).token
        else _form(request, then)
    )


@router.post("/login")
def login(
    request: Request, name: Field = "local user", password: Field = "", csrf: Field = "", then: Field = "/"
) -> Response:
    if not csrf or not same(csrf, request.cookies.get(f"{cookie_name(request)}-form", "")):
        return _form(request, then, 403, "This form has expired. Please sign in again.")
    return _enter(request, Login(name, password), then)


@router.post("/logout")
def logout(request: Request, csrf: Field = "") -> Response:
    if (session := session_of(request)) and same(csrf, session.csrf):
        gate(request).sign_out(request.cookies.get(cookie_name(request)))
    return redirect("/login")
