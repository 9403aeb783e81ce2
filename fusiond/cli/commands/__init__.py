"""One module a command: its flags, and a `run` that loads the work only when it is called."""
