"""The calls and the objects that users hold: the core's results, on their own tables."""
