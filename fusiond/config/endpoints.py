"""Reads [mqtt], [http] and [home_assistant], and the addresses that flags give."""

import ipaddress
from dataclasses import replace
from urllib.parse import unquote, urlsplit

from fusiond.config.section import Section
from fusiond.config.site import Broker, Discovery, Http
from fusiond.errors import InputError
from fusiond.text import as_name, is_name, quoted

_MQTT_KEYS = (
    *("url", "embedded", "allow_anonymous", "keepalive_s"),
    *("username", "password_file", "password_env", "ca_file", "cert_file", "key_file"),
)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def parse_broker_url(url: str) -> Broker:
    # No message repeats the URL: it may hold a password.
    expected = "expected mqtt://HOST:PORT or mqtts://HOST:PORT"
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname, parts.port
        (host or "").encode("idna")
    except ValueError:
        raise InputError(expected) from None
    if parts.password is not None:
        raise InputError("the URL may not hold a password; give it in a file or the environment")
    if parts.scheme not in ("mqtt", "mqtts") or not host or port == 0 or parts.path.strip("/"):
        raise InputError(expected)
    tls = parts.scheme == "mqtts"
    username = unquote(parts.username) if parts.username else None
    return Broker(host, port or (8883 if tls else 1883), tls, username)


def parse_listen(address: str) -> tuple[str, int]:
    host, _, port = address.strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 65536):
        raise InputError(f"expected HOST:PORT, such as 127.0.0.1:9469, not {quoted(address)}")
    return host.strip("[]") or Http().host, int(port)


def read_broker(section: Section) -> Broker:
    if "password" in section:
        raise section.error("password", "use password_file or password_env instead")
    section.allow_only(_MQTT_KEYS)
    url = section.text("url", Broker().url)
    try:
        broker = parse_broker_url(url)
    except InputError as error:
        raise section.error("url", str(error)) from None
    broker = replace(
        broker,
        username=section.text("username", broker.username),
        password_file=section.path("password_file"),
        password_env=section.text("password_env", None),
        ca_file=section.path("ca_file"),
        cert_file=section.path("cert_file"),
        key_file=section.path("key_file"),
        keepalive_s=round(section.number("keepalive_s", (1, 3600), broker.keepalive_s)),
        embedded=section.flag("embedded"),
        allow_anonymous=section.flag("allow_anonymous"),
    )
    for key in ("password_file", "password_env"):
        if key in section and not broker.username:
            raise section.error(key, "a password needs a username")
    for key in ("ca_file", "cert_file", "key_file"):
        if key in section and not broker.tls:
            raise section.error(key, "this needs a URL that starts with mqtts://")
    if broker.key_file and not broker.cert_file:
        raise section.error("key_file", "this needs a cert_file")
    if broker.embedded and broker.tls:
        raise section.error("embedded", "the embedded broker has no TLS; use mosquitto for that")
    guarded = is_loopback(broker.host) or broker.username or broker.allow_anonymous
    if broker.embedded and not guarded:
        raise section.error(
            "embedded",
            "beyond loopback the embedded broker needs a username and a password, "
            "or allow_anonymous = true",
        )
    return broker


def read_http(section: Section) -> Http:
    section.allow_only(("listen", "tiles", "tiles_attribution"))
    address = section.text("listen", str(Http().port))
    try:
        host, port = parse_listen(address)
    except InputError as error:
        raise section.error("listen", str(error)) from None
    tiles = section.text("tiles", None)
    if tiles is not None and not (tiles.startswith(("http://", "https://")) and "{z}" in tiles):
        raise section.error("tiles", "expected a URL such as https://HOST/{z}/{x}/{y}.png")
    return Http(host, port, tiles, section.text("tiles_attribution", ""))


def read_discovery(section: Section) -> Discovery:
    section.allow_only(("discovery_prefix", "names"))
    prefix = section.text("discovery_prefix", Discovery().discovery_prefix).strip("/")
    if not is_name(prefix) or set(prefix) & set("+#") or prefix.partition("/")[0] == "fusiond":
        raise section.error(
            "discovery_prefix", "expected a topic without + or #, and not fusiond's"
        )
    names = section.values.get("names", [])
    if not isinstance(names, list) or not all(isinstance(x, str) and as_name(x) for x in names):
        raise section.error("names", 'expected a list of printable names, such as ["keys"]')
    return Discovery(prefix, tuple(filter(None, map(as_name, names))))
