"""The daemon's one connection to the broker: it subscribes, publishes, and comes back by itself."""

import asyncio
import contextlib
import random
import re
import secrets
import socket
from collections.abc import Callable, Iterable

import aiomqtt
import structlog

from fusiond.config.secrets import broker_password
from fusiond.config.site import Broker
from fusiond.errors import InputError
from fusiond.service.board import Board
from fusiond.service.broker.client import QUIET, Client, own_host
from fusiond.service.broker.outbox import Outbox
from fusiond.service.broker.router import Router, Subscription
from fusiond.service.broker.tls import tls_context
from fusiond.service.logs import Throttle

log = structlog.get_logger()

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 10.0
_FILTERS_A_REQUEST = 8  # AWS IoT Core ends the connection at more
_REFUSED_LOGIN = (4, 5, 134, 135)  # bad credentials or not authorized, in MQTT 3 and 5
_REFUSED_SUBSCRIPTION = 0x80


class Link:
    def __init__(
        self, board: Board, outbox: Outbox, status_topic: str, on_return: Callable[[], None]
    ) -> None:
        """`on_return` is called at each connection but the first."""
        self._on_return = on_return
        self._board = board
        self._outbox = outbox
        self._status_topic = status_topic
        # Unique, or twins would evict each other for ever; 23 characters is all that MQTT promises.
        self._client_id = f"fusiond-{secrets.token_hex(6)}"
        self._client: Client | None = None
        self._router = Router()
        self._essential: dict[str, bool] = {}
        self._changed = asyncio.Event()
        self._announced = False
        self._stopping = False
        self._throttle = Throttle()

    def route(self, routes: Iterable[Subscription]) -> None:
        routes = [*routes, Subscription(self._status_topic, self._on_status, essential=False)]
        self._router = Router((route.topic_filter, route.handler) for route in routes)
        self._essential = {route.topic_filter: route.essential for route in routes}
        self._changed.set()

    def unread_s(self, steady_s: float) -> float:
        """For how long the broker has had more for us than we have read."""
        since_s = self._client and self._client.behind_since_s
        return steady_s - since_s if since_s else 0.0

    def ignore_messages(self) -> None:
        self._router = Router()

    def stop(self) -> None:
        """Makes `run` deliver what is queued, say `offline` and return."""
        self._stopping = True
        self._changed.set()

    async def run(self, broker: Broker) -> None:
        retry_s = _FIRST_RETRY_S
        loop = asyncio.get_running_loop()
        while not self._stopping:
            connections, began_s = self._board.broker_connections, loop.time()
            self._changed.clear()
            try:
                await self._connect(broker)
            except* (aiomqtt.MqttError, OSError, InputError) as errors:
                self._note_failure(broker, errors.exceptions[0])
            finally:
                self._board.broker_connected = False
            if self._board.broker_connections > connections and loop.time() - began_s > 1:
                retry_s = _FIRST_RETRY_S
            # Jitter, so that many instances do not all come back at once.
            await self._pause(retry_s * random.uniform(0.7, 1))
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    async def _pause(self, duration_s: float | None) -> None:
        if not self._stopping:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(duration_s):
                    await self._changed.wait()
        self._changed.clear()

    def _note_failure(self, broker: Broker, error: BaseException) -> None:
        code = getattr(error, "rc", None)
        cause = re.sub(r"^\[Errno -?\d+\] ", "", str(error))
        if getattr(code, "value", code) in _REFUSED_LOGIN and not self._board.broker_connected:
            who = f"the password of user {broker.username}" if broker.username else "anonymous use"
            event, problem = "broker_refused_login", f"{broker.url} refused {who}: not authorized"
        elif self._board.broker_connected:
            how = "it stopped answering" if "timed out" in cause else "the connection ended"
            event, problem = "broker_lost", f"lost {broker.url}: {how}"
        else:
            event, problem = "broker_unreachable", f"cannot connect to {broker.url}: {cause}"
            if broker.username and "timed out" in cause:
                problem += " (some brokers answer a wrong password with silence)"
        if self._throttle.allows(event) or problem != self._board.broker_problem:
            log.warning(event, problem=problem)
        self._board.broker_problem = problem

    async def _connect(self, broker: Broker) -> None:
        client = self._client = self._new_client(broker)
        try:
            async with client, asyncio.TaskGroup() as tasks:
                watcher = tasks.create_task(_raise_on_disconnect(client))
                self._announced = False
                subscribed: set[str] = set()
                await self._subscribe(client, subscribed)
                self._board.broker_connected = True
                self._board.broker_connections += 1
                log.info("broker_connected", url=broker.url, client_id=self._client_id)
                self._outbox.open(client.post)
                if self._board.broker_connections > 1:
                    self._on_return()
                timer = tasks.create_task(self._raise_on_silence(broker.keepalive_s))
                while not self._stopping:
                    if not self._announced:
                        self._announced = True
                        await client.publish(self._status_topic, "online", qos=1, retain=True)
                    await self._pause(_LONGEST_RETRY_S if self._board.broker_problem else None)
                    await self._subscribe(client, subscribed)
                await self._outbox.emptied.wait()
                # A clean disconnect sends no will.
                await client.publish(self._status_topic, "offline", qos=1, retain=True)
                watcher.cancel()
                timer.cancel()
        finally:
            self._outbox.close()
            client.close()
            self._client = None

    def _new_client(self, broker: Broker) -> Client:
        """A new one each time: a used one enters even when the broker refuses it."""
        return Client(
            own_host(broker),
            broker.port,
            self._dispatch,
            self._outbox.acknowledge,
            identifier=self._client_id,
            username=broker.username,
            password=broker_password(broker),
            tls_context=tls_context(broker),
            will=aiomqtt.Will(self._status_topic, "offline", qos=1, retain=True),
            keepalive=broker.keepalive_s,
            timeout=broker.keepalive_s,
            max_inflight_messages=0,  # the outbox has its own limit
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=QUIET,
        )

    def _dispatch(self, topic: str, payload: bytes, retained: bool) -> None:
        for handler in self._router.handlers(topic):
            try:
                handler(topic, payload, retained)
            except Exception:  # it would end the connection, and so cost every area
                if self._throttle.allows("handler_failed"):
                    log.exception("handler_failed", topic=topic[:200])

    def _on_status(self, _topic: str, payload: bytes, retained: bool) -> None:
        # The will of an earlier connection can arrive after this one has said `online`.
        if payload == b"offline" and not retained:
            self._announced = False
            self._changed.set()

    async def _subscribe(self, client: Client, subscribed: set[str]) -> None:
        """Makes `subscribed` the routes' filters, but for those that the broker refuses."""
        essential = self._essential
        for stale in subscribed - essential.keys():
            await client.unsubscribe(stale)
            subscribed.remove(stale)
        wanted = [topic_filter for topic_filter in essential if topic_filter not in subscribed]
        refused = []
        for first in range(0, len(wanted), _FILTERS_A_REQUEST):
            filters = wanted[first : first + _FILTERS_A_REQUEST]
            # QoS 0: over one TCP connection and a clean session, 1 would add only the cost.
            codes = await client.subscribe([(topic_filter, 0) for topic_filter in filters])
            for topic_filter, code in zip(filters, codes, strict=False):
                if getattr(code, "value", code) != _REFUSED_SUBSCRIPTION:
                    subscribed.add(topic_filter)
                else:
                    refused.append(topic_filter)
        if refused and self._throttle.allows("subscription_refused"):
            log.error("subscription_refused", topics=refused[:10])
        vital = ", ".join([name for name in refused if essential[name]][:3])
        self._board.broker_problem = (
            f"the broker refused to subscribe to {vital}" if vital else None
        )

    async def _raise_on_silence(self, longest_s: float) -> None:
        while self._outbox.unanswered_s < longest_s:
            await asyncio.sleep(longest_s / 10)
        raise aiomqtt.MqttError("timed out")


async def _raise_on_disconnect(client: Client) -> None:
    async for _ in client.messages:
        pass
