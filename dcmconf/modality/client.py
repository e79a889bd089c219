"""Asks the directory, and when no server can be reached, the cache."""

import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar, Unpack

from dcmconf import settings as configuration
from dcmconf.directory.reads import startup as answers
from dcmconf.errors import DcmconfError, DeniedError, InvalidInputError, NotFoundError, UnreachableError
from dcmconf.modality import cache
from dcmconf.modality.cache import Cache, Item
from dcmconf.model.answers import Answer, Resolution, StartupConfig
from dcmconf.model.values import parse_duration, parse_title, squeeze
from dcmconf.settings import Options, Settings
from dcmconf.store.base import NoRootError, SizeLimitError, Store
from dcmconf.store.binds import FailedBinds
from dcmconf.store.opening import open_store

A = TypeVar("A", bound=Answer)
log = logging.getLogger("dcmconf")


class Client:
    """`max_age` is in seconds, or a text such as "12h"; at 0 the cache is written and never read.

    `opening` gives the first store, if that is under way already.
    """

    def __init__(
        self,
        settings: Settings,
        max_age: float | str | None = None,
        opening: Callable[[], Store] | None = None,
    ) -> None:
        self._opening = opening
        self.settings = settings
        self.cache = Cache(settings)
        self._max_age = parse_duration(max_age) if isinstance(max_age, str) else max_age
        self._store: Store | None = None
        self._binds = FailedBinds()

    def close(self) -> None:
        if self._store:
            self._store.close()
        self._store = None

    def _answer(
        self,
        kind: str,
        query: str,
        ask: Callable[[Store], A],
        recall: Callable[[], Item | None],
        rebuild: Callable[..., A],
    ) -> A:
        try:
            if not self._store:
                opening, self._opening = self._opening, None
                self._store = opening() if opening else open_store(self.settings, self._binds)
            answer = ask(self._store)
        # None of these says anything about the question: an empty server, or one that cuts answers off.
        except (UnreachableError, NoRootError, SizeLimitError) as error:
            item = recall()
            if item is None or item.answer is None or self._max_age == 0:
                raise
            age = item.age
            if self._max_age is not None and (age is None or age > self._max_age):
                limit = "may be" if age is None else "is"
                excess = f"The cached answer is {cache.in_words(age)}, which {limit} over the maximum."
                error.message = f"{excess} {error.message}"
                raise
            log.warning("This is from the cache, %s. %s", cache.in_words(age), error)
            return rebuild(item.answer, age)
        except NotFoundError:
            self.cache.forget(kind, query)
            raise
        except DeniedError:
            self.cache.forget_all()
            raise
        if not self.cache.put(kind, query, answer) and isinstance(answer, StartupConfig):
            self._void_outdated(answer.peers)
        return answer

    def _void_outdated(self, peers: list[Resolution]) -> None:
        """What could not be stored must still keep older answers about its peers from being given."""
        on_disk = Client(self.settings)
        for peer in peers:
            item = on_disk._recall(squeeze(peer.title))
            if item and item.answer and item.answer["endpoints"] != list(map(vars, peer.endpoints)):
                on_disk.cache.forget("resolve", squeeze(peer.title))

    def startup(
        self, name: str | None, serial: str | None, title: str | None, this_machine: bool = False
    ) -> StartupConfig:
        if this_machine:
            if (name, serial, title) != (None, None, None):
                raise InvalidInputError(
                    "Identify the device as this machine, or else by name, serial number or title."
                )
            return self._of_this_machine()
        serial = None if serial is None else str(serial)
        query = (
            f"title {squeeze(title)}"
            if title
            else f"serial {serial.lower()}"
            if serial
            else f"name {(name or '').lower()}"
        )
        return self._answer(
            "startup",
            query,
            lambda store: answers.startup(store, name, serial=serial, title=title),
            lambda: self._recall_startup(query),
            cache.startup_from,
        )

    def _of_this_machine(self) -> StartupConfig:
        from dcmconf.directory.reads import this_machine

        def ask(store: Store) -> StartupConfig:
            return answers.startup(store, this_machine.device_name(store, this_machine.marks()))

        query = "this machine"
        return self._answer("startup", query, ask, lambda: self._recall_startup(query), cache.startup_from)

    def resolve(self, title: str) -> Resolution:
        key = squeeze(parse_title(title))
        return self._answer(
            "resolve",
            key,
            lambda store: answers.resolve(store, title),
            lambda: self._recall(key),
            cache.resolution_from,
        )

    def _recall(self, title: str, answers: list[Item] | None = None) -> Item | None:
        """The latest word on a title, which may have come as a peer in a start-up answer."""
        found = [
            replace(item, answer=peer if peer["endpoints"] else None)
            for item in (self.cache.every("startup") if answers is None else answers)
            for peer in (item.answer or {}).get("peers", ())
            if squeeze(peer["title"]) == title
        ]
        return max(
            filter(None, [*found, self.cache.get("resolve", title)]),
            key=lambda item: item.order,
            default=None,
        )

    def _recall_startup(self, query: str) -> Item | None:
        """With each peer as it was last heard of."""
        if not (item := self.cache.get("startup", query)) or item.answer is None:
            return item
        peers, answers = [], list(self.cache.every("startup"))
        for peer in item.answer["peers"]:
            latest = self._recall(squeeze(peer["title"]), answers)
            if latest and latest.order > item.order:
                gone = {
                    **peer,
                    "endpoints": [],
                    "problem": "it could not be called when the directory was last asked",
                }
                peer = {**latest.answer, "title": peer["title"]} if latest.answer else gone
            peers.append(peer)
        return replace(item, answer={**item.answer, "peers": peers})


def differs(one: StartupConfig, other: StartupConfig) -> bool:
    def content(config: StartupConfig) -> object:
        return config.model_dump(
            exclude={"source": True, "age": True, "peers": {"__all__": {"source", "age"}}}
        )

    return content(one) != content(other)


def watch(
    fetch: Callable[[], StartupConfig],
    current: StartupConfig,
    changed: Callable[[StartupConfig], object],
    interval: float,
    stop: threading.Event,
) -> None:
    """Call `changed` for each new answer until `stop` is set. Errors are logged once, and outlasted."""
    trouble = None
    while not stop.wait(interval):
        try:
            latest = fetch()
        except DcmconfError as error:
            if trouble != str(error):
                log.warning("%s", trouble := str(error))
            continue
        trouble = None
        if differs(current, latest):
            changed(current := latest)


def startup(
    name: str | None = None,
    *,
    serial: str | None = None,
    title: str | None = None,
    this_machine: bool = False,
    url: str | Path | None = None,
    max_age: float | str | None = None,
    **options: Unpack[Options],
) -> StartupConfig:
    """Find the directory and ask for a device's configuration. In an outage, answer from the cache."""
    client = Client(configuration.load(url, **options), max_age)
    try:
        return client.startup(name, serial, title, this_machine)
    finally:
        client.close()


def resolve(
    title: str,
    *,
    url: str | Path | None = None,
    max_age: float | str | None = None,
    **options: Unpack[Options],
) -> Resolution:
    """Find the directory and ask where an AE can be called. In an outage, answer from the cache."""
    client = Client(configuration.load(url, **options), max_age)
    try:
        return client.resolve(title)
    finally:
        client.close()
