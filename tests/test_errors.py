import sys

import pytest

from emi_daemon.errors import MissingExtraError


@pytest.mark.parametrize(
    ("prefix", "extra", "command"),
    [
        ("/opt/emi-daemon", "nats", "sudo make install EXTRAS=view,nats"),
        ("/opt/emi-daemon", "view", "sudo make install EXTRAS=view"),
        ("/home/anna/emi", "nats", "pip install '.[nats]'"),
    ],
)
def test_a_missing_extra_is_installed_into_the_python_that_lacks_it(
    monkeypatch, prefix, extra, command
):
    monkeypatch.setattr(sys, "prefix", prefix)
    assert str(MissingExtraError("it", extra)).endswith(f"run: {command}")
