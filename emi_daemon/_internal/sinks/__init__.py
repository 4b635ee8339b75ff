"""The built-in sinks. Like any others, they are found through entry points."""
