"""What the fuzzers and the soak have found, each cut down to its cause."""

import pytest

from emi_daemon._internal.capture import Capture
from protocols import Command, Gap, RunEnd, Samples, csm, emi12, medekg
from protocols.emi12._framing import frame
from stress.fuzz.pieces import Piece, as_bytes
from stress.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_each_fuzz_target_passes_its_seeds(name):
    """The targets assert for themselves. This keeps them in step with the code."""
    for seed in TARGETS[name].seeds:
        TARGETS[name].check(seed)


def test_a_medekg_packet_behind_a_false_start_keeps_its_arrival_time():
    decoder = medekg.ADAPTER.decoder(medekg.ADAPTER.settings())
    false_start, packet = b"\x69\x14\xff\0\0", b"\x69\x14\x43\0\1" + bytes(65)
    readings = decoder.feed(false_start + packet, 1000.0) + decoder.flush()
    assert [r.measured_by for r in readings if isinstance(r, Samples)] == [1000.0]


def test_a_csm_frame_lost_just_after_a_restart_is_reported():
    host = csm.ADAPTER.connect(csm.ADAPTER.settings())
    host.command(Command.START, 0.0)
    # The monitor restarts after second 50 of its session. The new session's first frame is lost.
    for timer, arrival in ((49, 1.0), (50, 2.0), (2, 3.5)):
        readings = host.receive(as_bytes(Piece(1, 2, bytes([timer])), "csm"), arrival)
    assert isinstance(readings[0], Gap | RunEnd)


def test_a_log_with_a_long_title_in_another_encoding_is_read(tmp_path):
    sent = b"".join(frame(bytes([number, 0, 2, 1])) for number in range(8))
    title = ("Запись прибора " * 40).encode("cp1251")
    (path := tmp_path / "log.txt").write_bytes(title + b"\n" + sent.hex(" ").encode() + b"\n")
    capture = Capture(path, lambda: emi12.ADAPTER.decoder(emi12.ADAPTER.settings()))
    assert b"".join(capture.read()) == sent
