"""Records of a harvest or of traffic, from files and from pandas. `load` imports the rest when it is needed."""
