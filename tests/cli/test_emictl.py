import json
import os
import re
import subprocess

import pytest

from emi_daemon._internal.cli.emictl import _COMMANDS, main
from tests.support.bed import BIN, emictl
from tests.support.waiting import wait_until


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: emictl {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        ("help", 0, "Control emi-daemon"),
        ("help mark", 0, "usage: emictl mark"),
        ("--socket x stauts", 2, "unknown command 'stauts'; did you mean 'status'?"),
        ("export x --format csv --max-gap 1,000", 2, "write 1000 or 1.000"),
    ],
)
def test_a_guess_gets_help(words, code, said, capsys):
    with pytest.raises(SystemExit, match=str(code)):
        main(words.split())
    assert said in "".join(capsys.readouterr())


def test_without_a_daemon_it_says_which_socket_it_tried_and_what_to_do(bed):
    result = bed.emictl("status")
    assert result.returncode == 1
    assert str(bed.socket) in result.stderr and "emi-daemon --demo" in result.stderr


def test_status_is_a_table_with_causes_in_which_text_stays_text(bed):
    bed.simulate("ecg", "emi12", quirks=["loose-electrode"])
    bed.device("csm", "csm", bed.folder / "absent")
    began = bed.start().wait_streaming().emictl("session", "[bold]P\u202e1")
    assert "no sink is set up: nothing is recorded" in began.stderr
    text = bed.emictl("status").stdout
    assert "subject [bold]P\\u202e1" in text and "nothing is recorded" in text
    assert f"csm: {bed.folder}/absent is not there" in text
    row = next(line for line in text.splitlines() if line.startswith("ecg"))
    assert "streaming" in row and "8 x 500 Hz" in row and "no contact: V3" in row
    status = json.loads(emictl("status", "--json", "--socket", bed.socket).stdout)
    assert status["devices"]["ecg"]["identity"]["self_test"] == "passed"


def test_session_and_mark_warn_of_all_that_is_not_being_recorded(bed):
    bed.simulate("ecg", "emi12")
    bed.device("csm", "csm", bed.folder / "absent")
    bed.sink("record", type="mcap", directory="site.toml/x")
    bed.start().wait_streaming()
    wait_until(lambda: bed.status()["sinks"]["record"]["state"] == "fault", "the sink's fault")
    absent = f"device csm is not streaming (disconnected): {bed.folder}/absent is not there"
    began = bed.emictl("session", "P1")
    assert (began.returncode, began.stdout) == (0, "The subject is now P1.\n")
    assert absent in began.stderr and "device ecg" not in began.stderr
    assert re.search("sink record has a fault: .*Not a directory", began.stderr)

    bed.do("stop", device="ecg")
    bed.wait_state("ecg", "stopped")
    marked = bed.emictl("mark", "x")
    assert marked.returncode == 0 and marked.stdout.startswith("Marked at")
    for words in (absent, "device ecg is not streaming (stopped)", "sink record has a fault"):
        assert words in marked.stderr


def test_stop_start_and_ecm_tell_what_came_of_them(bed):
    device = bed.simulate("ecg", "emi12", quirks=["loose-electrode"])
    bed.start().wait_streaming()
    assert bed.emictl("stop").stdout == "ecg: stopped\n"
    rows = [line.split()[:2] for line in bed.emictl("ecm").stdout.splitlines()]
    assert [name for name, verdict in rows if verdict == "NO"] == ["V3"]

    device.unplug()
    bed.wait_state("ecg", "disconnected")
    assert "is not there" in bed.emictl("ecm").stderr
    device.plug()
    bed.wait_state("ecg", "stopped")
    assert bed.emictl("start", "ecg").stdout == "ecg: streaming\n"
    assert "did you mean 'ecg'?" in bed.emictl("stop", "ecq").stderr


def test_watch_gives_json_in_a_pipe_and_safe_text_on_a_terminal(bed):
    bed.simulate("ecg", "emi12")
    bed.start().wait_streaming()
    lines = bed.emictl("watch", "ecg.samples", "--count", 2).stdout.splitlines()
    assert [json.loads(line)["type"] for line in lines] == ["samples"] * 2
    assert "no topic matches 'ecg.sample'" in bed.emictl("watch", "ecg.sample").stderr

    master, slave = os.openpty()
    command = [BIN / "emictl", "--socket", bed.socket, "watch", "*.status", "*.marker", "--count=2"]
    with subprocess.Popen(command, stdout=slave), os.fdopen(master, "rb") as terminal:
        assert b"ecg.status     streaming" in terminal.readline()
        bed.emictl("mark", "clear", "\x1b[2J")
        assert terminal.readline().endswith(b"daemon.marker  clear \\x1b[2J\r\n")
    os.close(slave)


def test_watch_refuses_a_topic_that_a_device_cannot_have(bed):
    bed.simulate("csm", "csm")
    bed.start().wait_streaming()
    for name in ("leads", "beat"):
        refusal = bed.emictl("watch", f"csm.{name}").stderr
        assert f"csm has no {name} topic: it measures EEG" in refusal


def test_simulate_names_a_link_that_it_cannot_make(tmp_path):
    link = tmp_path / "absent" / "ecg"
    assert f"cannot make {link}" in emictl("simulate", "emi12", "--link", link).stderr


def test_ports_lists_what_pyserial_finds():
    from serial.tools.list_ports import comports

    listed = json.loads(emictl("ports", "--json").stdout)
    assert {port["tty"] for port in listed} <= (found := {port.device for port in comports()})
    # A newer kernel also lists spare ttyS ports, which have no hardware.
    assert all("ttyS" in tty for tty in found - {port["tty"] for port in listed})


def test_service_needs_the_typed_words_and_a_free_port(bed):
    device = bed.simulate("ecg", "emi12", drift_ppm=9e6)
    job = ("service", "emi12-channel-test", device.port)
    refused = emictl(*job, input="y\n")
    assert refused.returncode == 1 and "200 mV" in refused.stderr
    assert len(device.sent) == 1, "only the power-on packet"
    assert emictl(*job, input="no patient\n").stdout.startswith("Done")
    assert device.sent[-1][2:4] == b"\x53\x07"

    update = ("service", "emi12-firmware-update", device.port)
    assert "8 hex digits" in emictl(*update, input="erase\n1234\n").stderr
    assert "check the PIN" in emictl(*update, input="erase\n00000000\n").stderr
    bed.start().wait_streaming()
    assert "in use by another" in emictl(*job, input="no patient\n").stderr
