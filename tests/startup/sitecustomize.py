"""Python runs this in each process that the tests start. Most of such a process's time goes to imports."""

import atexit
import gc

gc.set_threshold(50_000)  # With the default, a fifth of that time goes to collecting.
atexit.register(gc.freeze)  # Otherwise Python spends up to a second at its exit on collecting the libraries' objects.
