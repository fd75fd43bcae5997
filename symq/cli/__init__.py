"""The ``symq`` command: one module a command, and their output."""
