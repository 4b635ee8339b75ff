"""Store and forward, against real brokers."""

import asyncio
import json
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emi_daemon._internal.broker.wire import split_subject, subject_of
from emi_daemon._internal.recording import ConsumerCheckpoint, Cursor
from emi_daemon._internal.sinks.nats.privacy import without_subject
from emi_daemon.messages import Event, encode
from tests.recording.examples import T0, marker, packets, raw, session
from tests.support import broker as brokers
from tests.support.waiting import wait_until
from tests.ward.support import LossyLink, fault, forward, forwarding, record, recorded, until

broker, make_broker = brokers.broker, brokers.make_broker


def as_json(messages):
    return [json.loads(encode(message)) for message in messages]


def test_killing_broker_and_daemon_loses_and_repeats_nothing(bed, make_broker):
    broker = make_broker()
    bed.simulate("ecg", "emi12")
    bed.sink("record", type="mcap", directory="recordings")
    bed.sink("ward", type="nats", url=broker.url)

    def sink():
        return bed.status()["sinks"]["ward"]

    def wait_for_more():
        before = sink()["details"]["forwarded"]
        wait_until(lambda: sink()["details"]["forwarded"] > before + 20, "more messages")

    wire = bed.start().connect("ecg.samples")
    seen = wire.until("ecg.samples")
    wait_until(lambda: sink()["state"] == "fault" and sink()["details"]["backlog_s"] > 0)
    assert "cannot be reached" in sink()["cause"]
    wait_until(lambda: sink()["details"]["backlog_bytes"] > 0)
    broker.start()
    wait_for_more()
    broker.kill()
    bed.do("mark", text="during the outage")
    wait_until(lambda: sink()["state"] == "fault")
    broker.start()
    wait_for_more()
    bed.kill()
    bed.start()
    wait_until(lambda: len({each.id.split(".")[1] for each in broker.stored()}) == 2, "run two")
    assert bed.stop() == 0
    rest = len(recorded(bed.folder / "recordings")) - broker.count()  # none, unless it is busy
    forward(bed.folder / "recordings", broker.url, rest)

    stored = broker.stored()
    sent = [each.message for each in stored]
    own = as_json(recorded(bed.folder / "recordings"))
    for message in own:
        message.get("details", {}).pop("path", None)
    assert sent == own
    assert seen in sent
    assert "interrupted" in {m["reason"] for m in sent if m["type"] == "gap"}
    assert all(each.subject == f"emi.test-bed.{each.message['topic']}" for each in stored)
    assert len({each.id for each in stored}) == len(stored)
    config = broker.info().config
    assert config.max_age == 24 * 3600
    assert 0 < config.max_bytes <= 10**10


def test_a_frozen_broker_holds_up_neither_samples_nor_shutdown(bed, broker):
    bed.simulate("ecg", "emi12")
    bed.sink("record", type="mcap", directory="recordings")
    bed.sink("ward", type="nats", url=broker.url)
    bed.start()
    wait_until(broker.count, "messages")
    broker.freeze()
    now_us = bed.status()["t_us"]
    bed.connect("ecg.samples").until("ecg.samples", lambda m: m["t_us"] > now_us + 1e6)
    assert bed.stop() == 0
    assert "did not close" not in bed.log
    assert "Traceback" not in bed.log


@pytest.mark.parametrize(
    ("count", "lose", "cut"),
    [(30, {20}, {7, 20}), (250, {100}, ()), (250, (), {250}), (250, (), {100})],
    ids=["singles", "a hole in a batch", "a batch's acknowledgement", "half a batch"],
)
def test_order_holds_when_publishes_and_acknowledgements_are_lost(
    tmp_path, broker, count, lose, cut
):
    record(tmp_path / "spool", packets(0, count), [marker("end")])

    async def run():
        async with LossyLink(broker, lose, cut) as link, forwarding(tmp_path / "spool", link.url):
            await until(lambda: link.count >= max({*lose, *cut}))
            await asyncio.to_thread(wait_until, lambda: broker.count() > count)

    asyncio.run(run())
    expected = [*packets(0, count), marker("end")]
    assert [each.message for each in broker.stored()] == as_json(expected)


def test_it_resumes_where_the_broker_is_even_beyond_the_duplicate_window(tmp_path, broker):
    spool = tmp_path / "spool"
    broker.call(lambda js: js.add_stream(name="EMI", subjects=["emi.>"], duplicate_window=0.1))
    record(spool, packets(0, 10), [raw(b"never sent")])
    forward(spool, broker.url, 10)
    ids = [each.id for each in broker.stored()]

    async def lose_the_end(jetstream):
        for seq in (8, 9, 10):
            await jetstream.delete_msg("EMI", seq)
        while (await jetstream.publish("emi.x.y.z", headers={"Nats-Msg-Id": ids[-1]})).duplicate:
            await asyncio.sleep(0.05)
        await jetstream.purge_stream("EMI", subject="emi.x.>")
        await asyncio.sleep(0.3)  # the window has no other sign of having passed

    broker.call(lose_the_end)
    forward(spool, broker.url, 3)
    assert [each.id for each in broker.stored()] == ids

    ConsumerCheckpoint(spool, "ward").save(
        Cursor()
    )  # as if the daemon had died before it could save
    record(spool, packets(10, 12))
    assert forward(spool, broker.url, 2).details["forwarded"] == 2
    assert [each.message for each in broker.stored()] == as_json(packets(0, 12))


def test_the_backlog_shows_until_it_is_gone(tmp_path, broker):
    record(tmp_path / "spool", [marker("old", t_us) for t_us in range(1, 2001)])

    async def run():
        async with forwarding(tmp_path / "spool", broker.url) as sink:
            await until(lambda: sink.status().state == "warning")
            while (status := sink.status()).details["forwarded"] < 2000:
                assert status.cause == "forwarding is behind the recording"
                await asyncio.sleep(0)
            await until(lambda: sink.status().state == "ok")
            return sink.status().details

    details = asyncio.run(run())
    assert (details["backlog_s"], details["backlog_bytes"]) == (0, 0)


def test_earlier_recordings_stay_at_home(tmp_path, broker):
    spool = tmp_path / "spool"
    record(spool, [marker("last year's")])

    async def run():
        async with forwarding(spool, broker.url, send_earlier=False) as sink:
            record(spool, [marker("today's")])
            await until(lambda: sink.status().details["forwarded"])

    asyncio.run(run())
    assert [each.message["text"] for each in broker.stored()] == ["today's"]


def test_retention_spares_what_is_unsent_and_says_so(bed, make_broker):
    old = record(bed.folder / "recordings", packets(0, 10), bed="test-bed")
    record(bed.folder / "recordings", packets(10, 20), bed="test-bed")
    broker = make_broker()
    assert "cannot be reached" in fault(bed.folder / "recordings", broker.url)
    bed.simulate("ecg", "emi12")
    bed.sink("record", type="mcap", directory="recordings", keep_gb=1e-9, warn_free_mb=0)
    bed.sink("ward", type="nats", url=broker.url)
    bed.start()
    assert "hold-ward" in wait_until(lambda: bed.status()["sinks"]["record"]["cause"])
    assert old.exists()


def test_a_recording_removed_before_it_was_sent_is_reported(tmp_path, broker):
    paths = [record(tmp_path / "spool", packets(n, n + 1)) for n in range(3)]
    paths[1].unlink()
    events = []
    status = forward(tmp_path / "spool", broker.url, 2, events=events)
    assert [name for name, _ in events] == ["forwarding_loss"]
    assert (status.state, status.details["unreadable"]) == ("warning", 1)


def test_a_recording_removed_after_it_was_sent_is_no_loss(tmp_path, broker):
    spool, events = tmp_path / "spool", []
    sent = record(spool, packets(0, 5))

    async def run():
        async with forwarding(spool, broker.url) as sink:
            await until(lambda: sink.status().details["forwarded"] == 5)
            await until(lambda: not sink.status().details["backlog_s"])

    asyncio.run(run())
    sent.unlink()
    record(spool, packets(5, 10))
    assert (forward(spool, broker.url, 5, events=events).details["unreadable"], events) == (0, [])


@pytest.mark.parametrize(
    ("settings", "subject", "text"),
    [
        ({}, None, "[subject] asleep"),
        ({"send_marker_text": False}, None, ""),
        ({"send_subject": True}, "P-0042", "p0042 asleep"),
    ],
)
def test_the_subject_leaves_only_if_configured(tmp_path, broker, settings, subject, text):
    details = {"path": "/data/P-0042_ecg.edf", "cause": "cannot write to /data/P-0042"}
    event = Event(topic="daemon.event", t_us=T0, name="sink_status", details=details)
    record(tmp_path / "spool", [session("P-0042"), marker("p0042 asleep"), event], subject="P-0042")
    forward(tmp_path / "spool", broker.url, 3, **settings)
    stored = broker.stored()
    assert (stored[0].message["subject"], stored[1].message["text"]) == (subject, text)
    assert ("0042" in repr(stored).replace(stored[0].id.split(".")[0], "")) == bool(subject)


@pytest.mark.parametrize(
    ("subject", "text", "sent"),
    [
        ("ann", "Ann: cannula", "[subject]: cannula"),
        ("5", "2.5 mg, then 5 ml", "2.5 mg, then 5 ml"),
        ("1000", "1000 ml", "1000 ml"),
        ("A", "a bolus", "a bolus"),
        ("31250", "31250: 0.31250 or 31250.5", "[subject]: 0.31250 or 31250.5"),
    ],
)
def test_only_whole_words_that_could_identify_someone_are_masked(subject, text, sent):
    assert without_subject(marker(text), subject).text == sent


@given(st.text(min_size=1, max_size=64))
def test_any_bed_name_is_one_token_and_can_be_read_back(bed):
    subject = subject_of(bed, "ecg.samples")
    assert subject.count(".") == 3
    assert all(33 <= ord(c) < 127 and c not in "*>" for c in subject)
    assert split_subject(subject) == (bed, "ecg.samples")


def test_a_small_broker_gets_a_small_stream_unless_a_size_is_configured(tmp_path, make_broker):
    broker = make_broker(jetstream="max_file_store: 500MB").start()
    record(tmp_path / "spool", packets(0, 1))
    assert "lower keep_gb" in fault(tmp_path / "spool", broker.url, keep_gb=5)
    forward(tmp_path / "spool", broker.url, 1, stream="LAB")
    assert broker.info("LAB").config.max_bytes == 10**8
    assert "subjects overlap" in fault(tmp_path / "spool", broker.url)


def test_a_broker_without_jetstream_is_named(tmp_path, make_broker):
    record(tmp_path / "spool", packets(0, 1))
    assert "nats-server -js" in fault(tmp_path / "spool", make_broker(jetstream=None).start().url)


def test_one_url_is_enough_to_outlive_its_node(tmp_path, monkeypatch):
    monkeypatch.setattr("emi_daemon._internal.sinks.nats.queue._SAVE_SECONDS", 0)
    spool = tmp_path / "spool"
    record(spool, packets(0, 50))

    def has_sent(files):
        """Read from the hold, since a message whose answer is lost is not counted as forwarded."""
        cursor = ConsumerCheckpoint(spool, "ward").load()
        return cursor and cursor.file.endswith(f"{files:06d}.mcap") and cursor.count == 50

    async def run(nodes):
        async with forwarding(spool, nodes[0].url, keep_gb=0.1):
            await until(lambda: has_sent(1))
            nodes[0].kill()
            record(spool, packets(50, 100))
            await until(lambda: has_sent(2))

    async def copies(jetstream):
        return [json.loads((await jetstream.get_msg("EMI", n + 1)).data) for n in range(100)]

    with brokers.cluster(tmp_path) as nodes:
        asyncio.run(run(nodes))
        info = nodes[1].info()
        assert (info.config.num_replicas, info.state.messages) == (3, 100)
        assert nodes[1].call(copies) == as_json(packets(0, 100))


def test_the_core_imports_neither_extra():
    code = (
        "import sys, emi_daemon._internal.cli.daemon, emi_daemon._internal.service.daemon\n"
        "import emi_daemon._internal.sinks.nats, emi_daemon._internal.sinks.lsl\n"
        "import emi_daemon._internal.cli.commands.ward\n"
        "sys.exit(' '.join({'nats', 'nkeys', 'pylsl'} & set(sys.modules)) or 0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
