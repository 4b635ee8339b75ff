"""Prints, as JSON, the option that each abbreviation means to the version on the Python path."""

import argparse
import contextlib
import io
import json
import runpy
from importlib.metadata import entry_points
from pathlib import Path

# The folder is not on the path, so that nothing of today's is imported with the release.
parser_of = runpy.run_path(str(Path(__file__).with_name("interface.py")))["_parser_of"]


def meaning(parser, word):
    """Return the option that the parser takes `word` for, or None if it refuses it."""
    refusals = SystemExit, argparse.ArgumentError  # which one depends on Python's version
    with contextlib.suppress(*refusals), contextlib.redirect_stderr(io.StringIO()):
        found = parser._parse_optional(word)
        # Newer Pythons return every option that fits, instead of stopping with an error.
        matches = found if isinstance(found, list) else [found]
        return matches[0][1] if len(matches) == 1 and matches[0][0] else None


def meanings(main, words):
    parser = parser_of(main, words[1:])
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices:
                yield from meanings(main, [*words, command])
        for option in action.option_strings:
            for word in (option[:end] for end in range(3, len(option))):
                if meant := meaning(parser, word):
                    yield " ".join([*words, word]), meant


if __name__ == "__main__":
    scripts = entry_points(group="console_scripts")
    programs = [meanings(scripts[name].load(), [name]) for name in ("emi-daemon", "emictl")]
    print(json.dumps({typed: meant for program in programs for typed, meant in program}))
