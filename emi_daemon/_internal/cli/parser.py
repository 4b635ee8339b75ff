"""The parser of every command, in which a new option never changes what an abbreviation means."""

import argparse
from typing import Any

_EXPORT = "--format --out --from --to --device --subject --leads --filter --beats --max-gap"
# These are the options of the first release, in which argparse let any option be abbreviated.
# Never add one: it would make an abbreviation ambiguous that a script may use.
_MAY_BE_ABBREVIATED = {
    "emi-daemon": "--config --demo --check --view --log-level --version",
    "emictl": "--version --socket",
    "emictl status": "--json --socket",
    "emictl watch": "--json --count --reconnect --socket",
    "emictl view": "--no-browser --preset --recordings --host --port --socket",
    "emictl mark": "--socket",
    "emictl session": "--end --socket",
    "emictl start": "--socket",
    "emictl stop": "--socket",
    "emictl ecm": "--json --socket",
    "emictl export": _EXPORT,
    "emictl decode": f"--protocol --rate --set --start-time {_EXPORT}",
    "emictl print": "--from --device --subject --filter --paper --out",
    "emictl ward": "--url --stream --credentials --tls-ca --tls-cert --tls-key --bed --json "
    "--collect --once",
    "emictl ports": "--json",
    "emictl simulate": "--link --capture --fault --quirk --set --drift --seed --list",
    "emictl service": "--baud",
}


class Parser(argparse.ArgumentParser):
    """Takes abbreviations of the first release's options only. Others must be written in full."""

    def _get_option_tuples(self, option_string: str) -> list[Any]:
        """Return the options that a word may stand for. argparse has no public hook for this."""
        matches = super()._get_option_tuples(option_string)
        if not option_string.startswith("--"):
            return matches
        command = " ".join(self.prog.split()[:2])  # the jobs of `service` share their options
        allowed = ["--help", *_MAY_BE_ABBREVIATED.get(command, "").split()]
        return [match for match in matches if match[1] in allowed]
