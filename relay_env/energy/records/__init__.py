"""Records of harvested energy, from files and from pandas. `load` is the way in, and imports the rest when needed."""
