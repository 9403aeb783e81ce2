"""Finds the broker's password. It is read when needed, and kept in no object that is shown."""

import os
from pathlib import Path

from fusiond.config.site import Broker
from fusiond.errors import InputError

PASSWORD_VARIABLE = "FUSIOND_MQTT_PASSWORD"
CREDENTIAL_NAME = "mqtt-password"


def broker_password(broker: Broker) -> str | None:
    if broker.username is None:
        return None
    if broker.password_file is not None:
        return _read(broker.password_file)
    if broker.password_env is not None:
        if broker.password_env not in os.environ:
            # Not named: a password put there by mistake would be printed.
            raise InputError("the environment variable that mqtt.password_env names is not set")
        return os.environ[broker.password_env]
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if folder and (Path(folder) / CREDENTIAL_NAME).exists():
        return _read(Path(folder) / CREDENTIAL_NAME)
    return os.environ.get(PASSWORD_VARIABLE)


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"{path}: cannot read the password: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path}: cannot read the password: it is not UTF-8") from None
