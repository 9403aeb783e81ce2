"""Hands each message to the handlers whose topic filter it matches."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from paho.mqtt.matcher import MQTTMatcher

Handler = Callable[[str, bytes, bool], None]  # topic, payload, and whether it was retained
_MOST_CACHED_TOPICS = 20_000
_LONGEST_CACHED_TOPIC = 256


class Subscription(NamedTuple):
    topic_filter: str
    handler: Handler
    essential: bool = True  # samples; without the rest the daemon still does its job


class Router:
    """An area's own filters are a topic, or a topic and `/+`. Those are looked up directly."""

    def __init__(self, routes: Iterable[tuple[str, Handler]] = ()) -> None:
        by_filter = defaultdict(list)
        for topic_filter, handler in routes:
            by_filter[topic_filter].append(handler)
        self._by_topic: dict[str, list[Handler]] = {}
        self._by_parent: dict[str, list[Handler]] = {}
        self._matcher: MQTTMatcher | None = None
        self._cache: dict[str, list[Handler]] = {}
        for topic_filter, handlers in by_filter.items():
            parent = topic_filter.removesuffix("/+")
            if parent and "+" not in parent and "#" not in parent:
                (self._by_topic if parent == topic_filter else self._by_parent)[parent] = handlers
            else:
                self._matcher = self._matcher or MQTTMatcher()  # type: ignore[no-untyped-call]
                self._matcher[topic_filter] = handlers

    def handlers(self, topic: str) -> Sequence[Handler]:
        found = self._by_parent.get(topic.rpartition("/")[0]) or []
        if exact := self._by_topic.get(topic):
            found = found + exact
        return found + self._matched(self._matcher, topic) if self._matcher else found

    def _matched(self, matcher: MQTTMatcher, topic: str) -> list[Handler]:
        found = self._cache.get(topic)
        if found is None:
            matches = matcher.iter_match(topic)  # type: ignore[no-untyped-call]
            found = [handler for handlers in matches for handler in handlers]
            if len(self._cache) >= _MOST_CACHED_TOPICS:
                self._cache.clear()
            if len(topic) <= _LONGEST_CACHED_TOPIC:
                self._cache[topic] = found
        return found
