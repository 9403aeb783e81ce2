"""The TLS settings for a broker."""

import ssl

from fusiond.config.site import Broker
from fusiond.errors import InputError


def tls_context(broker: Broker) -> ssl.SSLContext | None:
    """Checks the broker's certificate and name, against `ca_file` or else the system's."""
    if not broker.tls:
        return None
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
    except OSError as error:
        raise InputError(f"{broker.ca_file}: cannot load the ca_file: {error.strerror}") from None
    # Python 3.13 would begin to refuse a private authority that names no key usage, as many do.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if broker.cert_file:
        try:
            # An empty passphrase, or OpenSSL would ask for one on the terminal.
            context.load_cert_chain(broker.cert_file, broker.key_file, password="")
        except OSError as error:
            problem = f"cannot load the cert_file and its key: {error.strerror}"
            raise InputError(f"{broker.cert_file}: {problem}") from None
    return context
