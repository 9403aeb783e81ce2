"""How a user's mistake is told from a fault of ours."""


class InputError(ValueError):
    """A mistake in the call, the config or the input: shown as one line, with exit status 2."""


class Failure(Exception):
    """Something outside failed, such as a port or a disk: shown as one line, with exit status 1."""
