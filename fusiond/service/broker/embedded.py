"""A broker of our own: mosquitto where it is installed, and else rumqttd. A message is sent through
it every second or so, and it is started again when none comes back."""

import asyncio
import contextlib
import secrets
import tempfile
import time
from collections.abc import AsyncIterator
from pathlib import Path

import aiomqtt
import structlog

from fusiond.config.secrets import broker_password
from fusiond.config.site import Broker
from fusiond.errors import Failure, InputError
from fusiond.service.broker.children import Child, Mosquitto, Rumqttd, check_port, find_mosquitto
from fusiond.service.broker.client import QUIET, Client, own_host

log = structlog.get_logger()

_PROBE_EVERY_S, _PATIENCE_S, _MOST_FAILURES = 1.5, 3.0, 3
_START_S, _RETRY_S = 15.0, 10.0


@contextlib.asynccontextmanager
async def embedded_broker(broker: Broker) -> AsyncIterator[None]:
    with tempfile.TemporaryDirectory(prefix="fusiond-") as folder:
        keeper = _Keeper(broker, Path(folder))
        try:
            await keeper.start()
            watching = asyncio.create_task(keeper.watch())
            try:
                yield
            finally:
                watching.cancel()
        finally:
            if keeper.child:
                keeper.child.stop()


class _Keeper:
    def __init__(self, broker: Broker, folder: Path) -> None:
        self._broker, self._folder = broker, folder
        self._password = broker_password(broker)
        self.child: Child | None = None

    async def start(self) -> None:
        self._password = broker_password(self._broker)
        try:
            check_port(self._broker)
            if not ((program := find_mosquitto()) and await self._start_mosquitto(program)):
                self.child = await asyncio.to_thread(Rumqttd, self._broker, self._folder)
        except OSError as error:
            raise Failure(
                f"cannot start the embedded broker at {self._broker.url}: {error}. "
                "If a broker runs there already, set embedded = false"
            ) from None
        assert self.child
        log.info("embedded_broker", program=self.child.name, limits=self.child.limits)

    async def _start_mosquitto(self, program: str) -> bool:
        """A system's security profile may keep it from reading our settings."""
        try:
            self.child = Mosquitto(program, self._broker, self._folder)
            until_s = time.monotonic() + _START_S
            while problem := await self._round_trip():
                if (ended := self.child.problem()) or time.monotonic() > until_s:
                    self.child.stop()
                    raise OSError(ended or problem)
                await asyncio.sleep(0.03)
        except OSError as error:
            log.warning("mosquitto_does_not_start", cause=str(error))
            return False
        return True

    async def watch(self) -> None:
        failures = 0
        while self.child:
            await asyncio.sleep(_PROBE_EVERY_S / (1 + 2 * failures))
            problem = (ended := self.child.problem()) or await self._round_trip()
            failures = failures + 1 if problem else 0
            if ended or failures >= _MOST_FAILURES:
                log.error("embedded_broker_died", program=self.child.name, cause=problem)
                await asyncio.to_thread(self.child.stop)
                await self._restart()
                failures = 0

    async def _restart(self) -> None:
        while True:
            try:
                return await self.start()
            except (Failure, InputError) as error:
                log.error("embedded_broker_failed", cause=str(error))
                await asyncio.sleep(_RETRY_S)

    async def _round_trip(self) -> str | None:
        """What went wrong with it."""
        broker, name, back = self._broker, f"fusiond-probe-{secrets.token_hex(4)}", asyncio.Event()
        client = Client(
            own_host(broker),
            broker.port,
            lambda *_: back.set(),
            lambda _: None,
            identifier=name,
            username=broker.username,
            password=self._password,
            timeout=_PATIENCE_S,
            logger=QUIET,
        )
        try:
            async with asyncio.timeout(_PATIENCE_S), client:
                await client.subscribe("fusiond-probe")
                await client.publish("fusiond-probe", name)
                await back.wait()
        except (aiomqtt.MqttError, OSError) as error:
            return f"a message does not come back: {str(error) or 'timed out'}"
        finally:
            client.close()
        return None
