"""Where an agent keeps its credential."""
