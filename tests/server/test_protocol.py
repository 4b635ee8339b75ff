"""The socket protocol, against one real daemon."""

import json
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emi_daemon._internal.server.requests import Refusal, parse_line, parse_request
from tests.support.fixtures import open_bed


@pytest.fixture(scope="module")
def bed():
    with open_bed("or-3") as bed:
        bed.device("absent", "emi12", bed.folder / "absent")
        yield bed.simulate_all().start().wait_streaming()


def test_the_greeting(bed):
    assert bed.connect().hello == {
        "type": "hello",
        "protocol": 1,
        "version": "0.1.0",
        "bed": "or-3",
    }


def test_a_subscriber_gets_its_reply_then_the_retained_state_then_live_messages(bed):
    wire = bed.connect()
    wire.socket.sendall(
        b'{"id":1,"op":"subscribe","topics":["*.values","ecg.[sc][to]*"],"x":1}\r\n'
    )
    assert wire.read_line() == {"type": "reply", "id": 1, "ok": True}
    retained = {m["topic"]: m["retained"] for m in (wire.next() for _ in range(4))}
    assert retained == dict.fromkeys(
        ["csm.values", "ekg.values", "ecg.status", "ecg.contact"], True
    )
    assert "retained" not in wire.until("csm.values")


def test_unsubscribe_takes_back_one_pattern(bed):
    wire = bed.connect("ecg.samples", "ekg.samples")
    wire.do("unsubscribe", topics=["ecg.samples"])
    wire.do("subscribe", topics=["daemon.marker"])
    wire.do("mark", text="from here")
    wire.until("daemon.marker")
    assert {wire.next()["topic"] for _ in range(5)} == {"ekg.samples"}


def test_raw_bytes_never_reach_a_client(bed):
    wire = bed.connect("*.raw", "ecg.samples")
    assert {wire.next()["type"] for _ in range(10)} == {"samples"}


def test_a_marker_is_published_as_it_was_typed_and_stays_out_of_the_log(bed):
    wire, text = bed.connect("daemon.marker"), 'Schnitt \u2702 "secret"\nline 2'
    reply = wire.do("mark", text=text)
    wire.do("session", subject="Mrs Secret")
    assert wire.until("daemon.marker", text=text)["t_us"] == reply["t_us"]
    assert bed.status()["subject"] == "Mrs Secret"
    assert "op=session" in bed.log and "secret" not in bed.log.lower()


@pytest.mark.parametrize(
    "line, code",
    [
        (b'{"op":"nonsense"}', "unknown_op"),
        (b'{"op":"write","device":"ecg","data":"fc"}', "unknown_op"),
        (b'{"op":"service"}', "unknown_op"),
        (b"status", "bad_json"),
        (b'{"op":"mark","text":"\xff"}', "bad_json"),
        (b'{"op":"mark","text":"\\ud800"}', "bad_json"),
        (b"[1]", "bad_request"),
        (b"{}", "bad_request"),
        (b'{"id":{},"op":"status"}', "bad_request"),
        (b'{"op":"subscribe","topics":"*"}', "bad_request"),
        (b'{"op":"mark","text":" "}', "bad_request"),
        (b'{"op":"session"}', "bad_request"),
        (b'{"op":"session","subject":"a\\nb"}', "bad_request"),
        (b'{"op":"stop","devcie":"ecg"}', "bad_request"),
        (b'{"op":"stop","device":"egc"}', "unknown_device"),
        (b'{"op":"ecm","device":"csm"}', "unsupported"),
        (b'{"op":"ecm","device":"absent"}', "unavailable"),
        (b"[" * 5000, "too_deep"),
        (b"x" * 300_000, "line_too_long"),
        (json.dumps({"op": "mark", "text": "x" * 5000}).encode(), "bad_request"),
        (
            json.dumps({"op": "subscribe", "topics": [*map(str, range(257))]}).encode(),
            "too_many_subscriptions",
        ),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_a_bad_request_is_refused_and_the_connection_goes_on(bed, line, code):
    wire = bed.connect()
    wire.socket.sendall(line + b"\n")
    reply = wire.reply()
    assert (reply["ok"], reply["error"]["code"]) == (False, code)
    assert wire.do("mark", text="[{" * 50)


def test_a_flood_of_requests_is_limited_and_each_is_answered_in_order(bed):
    wire = bed.connect()
    wire.socket.sendall(b"".join(b'{"id":%d,"op":"unsubscribe"}\n' % n for n in range(3000)))
    replies = [wire.reply() for _ in range(3000)]
    assert [reply["id"] for reply in replies] == list(range(3000))
    assert all(reply["ok"] for reply in replies[:1000])
    assert {reply["error"]["code"] for reply in replies if not reply["ok"]} == {"rate_limited"}


def test_a_client_that_closes_its_sending_side_still_receives(bed):
    wire = bed.connect()
    wire.socket.sendall(b'{"op":"subscribe","topics":["ekg.samples"]}')
    wire.socket.shutdown(socket.SHUT_WR)
    assert [wire.next()["type"] for _ in range(3)] == ["reply", "samples", "samples"]


def test_ecm_interrupts_the_ecg_reports_the_gap_and_resumes(bed):
    wire = bed.connect("ecg.*", "daemon.event")
    before = wire.until("ecg.samples")
    wire.do("ecm", device="ecg")
    command = wire.until("daemon.event", name="command")["details"]
    assert (command["op"], command["devices"]) == ("ecm", ["ecg"])
    assert wire.until("ecg.gap", reason="ecm", missing=None)["run"] == before["run"]
    result = wire.until("ecg.ecm", threshold=2_000_000)
    assert (len(result["electrodes"]), set(result["electrodes"]["V1"])) == (
        10,
        {"contact", "value"},
    )
    assert wire.until("ecg.samples")["run"] != before["run"]


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=6,
)
requests = st.fixed_dictionaries(
    {"op": st.sampled_from(["subscribe", "mark", "session", "stop"]) | json_values},
    optional=dict.fromkeys(["id", "topics", "text", "subject", "device"], json_values),
)


@given(st.binary() | requests.map(lambda request: json.dumps(request).encode()))
def test_any_line_is_a_request_or_a_refusal(line):
    try:
        assert parse_request(parse_line(line)[1]) is not None
    except Refusal as refusal:
        assert refusal.code in ("bad_json", "bad_request", "unknown_op", "too_deep")
