"""Hands each message to the handlers whose topic filter it matches."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from paho.mqtt.matcher import MQTTMatcher

Handler = Callable[[str, bytes, bool], None]  # topic, payload, and whether it was retained
_MOST_CACHED_TOPICS = 20_000
_LONGEST_CACHED_TOPIC = 256


class Route(NamedTuple):
    topic_filter: str
    handler: Handler
    essential: bool = True  # samples; without the rest the daemon still does its job


class Router:
    def __init__(self, routes: Iterable[tuple[str, Handler]] = ()) -> None:
        by_filter = defaultdict(list)
        for topic_filter, handler in routes:
            by_filter[topic_filter].append(handler)
        self._matcher = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic_filter, handlers in by_filter.items():
            self._matcher[topic_filter] = handlers
        self._cache: dict[str, list[Handler]] = {}

    def handlers(self, topic: str) -> list[Handler]:
        found = self._cache.get(topic)
        if found is None:
            matches = self._matcher.iter_match(topic)  # type: ignore[no-untyped-call]
            found = [handler for handlers in matches for handler in handlers]
            if len(self._cache) >= _MOST_CACHED_TOPICS:
                self._cache.clear()
            if len(topic) <= _LONGEST_CACHED_TOPIC:
                self._cache[topic] = found
        return found
