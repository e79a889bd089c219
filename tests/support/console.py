"""`dcmconf web`, as a process of its own."""

import contextlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

from tests.support import programs


@dataclass
class Console:
    url: str
    entrance: str  # as it was printed, with the token if there is one

    @property
    def token(self):
        return self.entrance.partition("token=")[2]


@contextlib.contextmanager
def console(site, *options):
    log = Path(f"web-{(port := programs.free_port())}.log")
    with programs.running(
        [*programs.DCMCONF, "web", "--port", port, *options], port, log, env={**os.environ, **site.env}
    ):
        entrance = programs.wait_for(
            lambda: re.search(r"https?://\S+", log.read_text()), "the console's address"
        )[0]
        yield Console(re.match(r"https?://[^/]+", entrance)[0], entrance)
    assert "Traceback" not in log.read_text(), log.read_text()
