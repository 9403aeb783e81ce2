"""A subscriber that keeps what it hears."""

import threading

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion


class Listener:
    """On entry it is subscribed, and `messages` fills with (topic, payload)."""

    def __init__(self, port, topic, user=None, password=None):
        self.messages = []
        self._port = port
        self._subscribed = threading.Event()
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.username_pw_set(user, password)
        self._client.on_connect = lambda client, *_: client.subscribe(topic)
        self._client.on_subscribe = lambda *_: self._subscribed.set()
        self._client.on_message = lambda *call: self.messages.append(
            (call[2].topic, call[2].payload)
        )

    def __enter__(self):
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        assert self._subscribed.wait(30), "the broker did not take the subscription"
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
