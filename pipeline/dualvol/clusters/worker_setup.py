"""Importing this sets up the process of a local worker."""

import atexit
import gc
import signal

signal.signal(signal.SIGINT, signal.SIG_IGN)  # it reaches the whole group, and is for the client
# Collecting the libraries' objects again and again, and once more at exit, would take seconds.
gc.set_threshold(200_000)
atexit.register(gc.freeze)
