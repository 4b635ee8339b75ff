"""One module for each `emictl` command, with `add_arguments(parser)` and `run(args) -> int`."""
