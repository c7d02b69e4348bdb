"""Pickles of a `DoamRun` from versions 1.0 and 1.1 name this package, so it must not move."""
