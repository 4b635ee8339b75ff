"""The daemon as a whole: its parts wired together, and its life as a process."""
