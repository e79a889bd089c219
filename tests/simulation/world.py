"""Actors that take turns under a virtual clock. All chance comes from one seed."""

import contextlib
import heapq
import itertools
import random

from greenlet import getcurrent, greenlet

from dcmconf.clock import Clock


class World(Clock):
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.time = 0.0
        self.trace = []
        self._due, self._order, self._scheduler = [], itertools.count(), getcurrent()

    def now(self):
        return self.time

    def up_to(self, seconds):
        return self.random.uniform(0, seconds)

    def token(self):
        return f"{self.random.getrandbits(64):016x}"

    def repeating(self, seconds, action):
        """Work that sends no request takes no time here, so it needs no heartbeat."""
        return contextlib.nullcontext()

    def sleep(self, seconds):
        heapq.heappush(self._due, (self.time + seconds, next(self._order), getcurrent()))
        self._scheduler.switch()

    def start(self, action, after=0.0):
        actor = greenlet(action, parent=self._scheduler)
        heapq.heappush(self._due, (self.time + after, next(self._order), actor))
        return actor

    def run(self, until=lambda: False):
        while self._due and not until():
            self.time, _, actor = heapq.heappop(self._due)
            assert self.time < 3000, "it does not come to an end"
            actor.switch()

    def note(self, *words):
        self.trace.append((self.time, words))

    def story(self):
        return "\n".join(f"{time:8.3f}  {' '.join(map(str, words))}" for time, words in self.trace)
