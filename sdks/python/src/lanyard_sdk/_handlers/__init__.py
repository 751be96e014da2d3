"""The functions that answer commands."""
