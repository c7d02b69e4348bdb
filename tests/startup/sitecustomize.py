"""Python runs this in each process that the tests start. Most of such a process's time goes to imports."""

import gc

gc.set_threshold(50_000)  # With the default, a fifth of that time goes to collecting.
