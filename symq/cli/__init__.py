"""The ``symq`` command: one module a command, and the expression reader they share."""
