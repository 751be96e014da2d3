"""The protocol as state machines. Callers pass in the time and random bytes, and do all I/O."""
