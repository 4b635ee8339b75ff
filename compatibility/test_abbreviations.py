"""Every abbreviation of an option that the release took still means that option."""

import json
from pathlib import Path

from compatibility.release import TODAY


def test_every_abbreviation_keeps_its_meaning(release):
    script = Path(__file__).with_name("abbreviations.py")
    old, new = (json.loads(version.python(script)) for version in (release, TODAY))
    assert old["emictl decode --se"] == "--set" and "emictl decode --s" not in old
    assert {typed: new.get(typed) for typed in old} == old
