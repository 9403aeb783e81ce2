"""From a signature to its transmitters: how many there are, where, and how strong."""
