"""What drives the core: one thread for each agent, with an event loop of its own."""
