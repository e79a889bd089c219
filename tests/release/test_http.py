"""The same requests to both versions, each serving a directory of its own."""

import contextlib
import html
import re
from pathlib import Path
from urllib.parse import urlsplit

import httpx

from tests.release.comparing import breaks, shape, side_by_side
from tests.support import programs
from tests.support.release import CHECKOUT

NEW = {"name": "N", "host": "n.example", "port": 104, "aet": "N1", "profile": "printer"}
REQUESTS = [
    ("POST /titles", {"template": "HELD{n}"}),
    ("GET /devices", None),
    ("GET /devices/Main Archive", None),
    ("GET /aes", None),
    ("GET /aes/X RAY%2F2", None),
    ("GET /titles", None),
    ("GET /titles/PACS", None),
    ("GET /resolve/PACS", None),
    ("GET /startup?serial=X-2", None),
    ("GET /check", None),
    ("GET /match?calling=CT_01&called=PACS", None),
    ("GET /impact/PACS", None),
    ("GET /export?format=json", None),
    ("GET /export/notes?format=orthanc", None),
    ("POST /devices?dry_run=true", NEW),
    ("POST /devices", NEW),
    ("PUT /devices/N", {**NEW, "port": 105}),
    ("PATCH /devices/N", {"model": "m"}),
    ("POST /aes?device=N", {"title": "N2"}),
    ("PATCH /aes/N2", {"title": "N3"}),
    ("DELETE /aes/N3", None),
    ("DELETE /devices/N", None),
    ("DELETE /titles/HELD1", None),
    ("POST /import?format=json", {"version": 1, "devices": [NEW]}),
    ("GET /devices/nobody", None),
    ("POST /titles?dry_run=true", {"title": "PACS"}),
    ("GET /match", None),
]
PAGES = ["/", "/titles", "/history", "/check", "/device?name=Main Archive"]


@contextlib.contextmanager
def served(version, filling):
    port = programs.free_port()
    env, log = {"DCMCONF_HOME": str(Path(f"home-{port}").resolve())}, Path(f"web-{port}.log")
    version.batch("init", *filling, env=env)
    with programs.running(
        [*programs.DCMCONF, "web", "--port", port], port, log, env=version.environment(env)
    ):
        token = programs.wait_for(lambda: re.search(r"token=(\S+)", log.read_text()), "the token")[1]
        with httpx.Client(
            base_url=f"http://127.0.0.1:{port}", auth=("", token), trust_env=False, timeout=60
        ) as client:
            client.get("/login", params={"token": token})
            yield client


def answers(client):
    replies = {"GET /healthz": client.get("/healthz")}
    for request, body in REQUESTS:
        method, path = request.split(" ", 1)
        replies[request] = client.request(method, f"/api/v1{path}", json=body)
    return {
        request: {
            "status": reply.status_code,
            "headers": dict.fromkeys(reply.headers.keys() & {"etag", "dcmconf-notes", "content-disposition"}),
            **shape(reply.json()),
        }
        for request, reply in replies.items()
    }


def links(client):
    """One for each path that the pages link to. The forms read parameters that no route declares."""
    pages = "".join(client.get(page).text for page in PAGES)
    found = map(html.unescape, re.findall(r'(?:href|src)="(/[^"]*)"', pages))
    return {urlsplit(link).path: link for link in found}


def statuses(client, addresses):
    return {each: client.get(each, follow_redirects=True).status_code for each in addresses}


def test_the_api_keeps_its_json_and_the_consoles_links_still_work(release, filling, certifying, stack):
    clients = side_by_side(lambda version: stack.enter_context(served(version, [*filling, *certifying])))
    client_of = dict(zip([release, CHECKOUT], clients, strict=True))
    assert breaks(*side_by_side(lambda version: answers(client_of[version]))) == []
    addresses = ["/api/v1/openapi.json", *links(client_of[release]).values()]
    assert sum(each.startswith("/edit/") for each in addresses) > 10
    assert breaks(*side_by_side(lambda version: statuses(client_of[version], addresses))) == []


def test_every_route_of_the_releases_api_is_requested(release, interface):
    asked = [request.replace(" ", " /api/v1", 1).partition("?")[0] for request, _ in REQUESTS]
    for route in interface(release)["routes"]:
        pattern = re.sub(r"\{\w+\}", ".+", route)
        assert "/api/v1/" not in route or any(re.fullmatch(pattern, each) for each in asked), route
