"""Debian's Orthanc, on ports and in a folder of the test's."""

import contextlib
import json
from dataclasses import dataclass
from pathlib import Path

import httpx

from tests.support import programs


@dataclass
class Orthanc:
    url: str
    port: int
    http: httpx.Client

    def peers(self):
        return self.http.get("/modalities?expand").json()


@contextlib.contextmanager
def started(configuration, http, port=0, login=None):
    with programs.running([programs.need("Orthanc"), configuration], http):
        url = f"http://127.0.0.1:{http}"
        yield Orthanc(url, port, httpx.Client(base_url=url, trust_env=False, auth=login, timeout=30))


def orthanc(login=None, **settings):
    http, port = programs.free_port(), settings.pop("DicomPort", None) or programs.free_port()
    own = {
        "HttpPort": http,
        "DicomPort": port,
        "StorageDirectory": f"db-{http}",
        "RemoteAccessAllowed": False,
    }
    if login:
        own |= {"AuthenticationEnabled": True, "RegisteredUsers": dict([login])}
    (path := Path(f"orthanc-{http}.json")).write_text(json.dumps({**own, **settings}))
    return started(path, http, port, login)
