import asyncio

import numpy as np

from emi_daemon._internal.bus import Bus
from emi_daemon._internal.service import sink_runner
from emi_daemon._internal.service.sink_runner import SinkRunner
from emi_daemon.messages import Contact, Marker, Samples, Session, Values
from emi_daemon.sinks import Sink, SinkContext, SinkSettings


class FailsOnce(Sink):
    def __init__(self, instances, context):
        super().__init__(SinkSettings(), context)
        self.seen, self.closed, self.is_first = [], False, not instances
        instances.append(self)

    def topics(self):
        return ["*"]

    def accept(self, message):
        self.seen.append(message)

    async def run(self):
        if self.is_first:
            raise OSError("broken")
        await asyncio.Future()

    async def close(self):
        self.closed = True


def samples(index, topic="d.samples"):
    signal = {"rate": 100, "channels": ("x",), "unit": "uV", "scale": 1.0}
    return Samples(topic=topic, t_us=index, run=1, index=index, data=np.zeros((2, 1)), **signal)


async def test_what_cannot_be_held_during_a_restart_leaves_a_gap_and_the_right_subject(monkeypatch):
    monkeypatch.setattr(sink_runner, "_BACKLOG_BYTES", 10_000)
    bus, instances, failed = Bus(), [], asyncio.Event()
    context = SinkContext("s", "bed", {}, {}, lambda: 0, lambda *_: failed.set())
    runner = SinkRunner(lambda: FailsOnce(instances, context), context, bus)
    running = asyncio.create_task(runner.run())
    await failed.wait()
    assert runner.status()["state"] == "fault"
    for number in range(100):
        bus.publish(samples(2 * number))
    bus.publish(samples(6, "d.pleth.samples"))
    bus.publish(Marker(topic="daemon.marker", t_us=0, text="kept"))
    bus.publish(Contact(topic="d.contact", t_us=0, electrodes={"L": False}))
    bus.publish(Session(topic="daemon.session", t_us=0, subject="B"))
    bus.publish(samples(200))
    running.cancel()
    await asyncio.wait([running])

    *held, marker, gap, pleth, loss, session, next_gap, contact = instances[1].seen
    assert [message.index for message in held] == list(range(0, gap.index, 2))
    assert [(g.topic, g.index + g.missing, g.reason) for g in (gap, pleth, next_gap)] == [
        ("d.gap", 200, "sink_restart"),
        ("d.pleth.gap", 8, "sink_restart"),
        ("d.gap", 202, "sink_restart"),
    ]
    assert (marker.text, session.subject, next_gap.index) == ("kept", "B", 200)
    assert (loss.details["messages"], contact.electrodes) == ({"d.contact": 1}, {"L": False})
    assert runner.has_lost_data
    assert [sink.closed for sink in instances] == [True, True]


async def test_a_sink_that_fails_when_built_and_again_on_its_backlog_never_mixes_subjects():
    bus, seen, builds, done = Bus(), [], [], asyncio.Event()

    class Picky(FailsOnce):
        def accept(self, message):
            if getattr(message, "index", None) == 0 and message.type == "samples":
                raise ValueError("poison")
            seen.append(getattr(message, "subject", None) or (message.type, message.index))
            if seen[-1] == "B":
                done.set()

    def build():
        builds.append(None)
        if len(builds) == 1:
            raise OSError("not yet")
        return Picky([None], context)

    context = SinkContext("s", "bed", {}, {}, lambda: 0, lambda *_: None)
    running = asyncio.create_task(SinkRunner(build, context, bus).run())
    for message in ("A", samples(0), samples(2), "B"):
        is_subject = isinstance(message, str)
        bus.publish(
            Session(topic="daemon.session", t_us=0, subject=message) if is_subject else message
        )
    await done.wait()
    running.cancel()
    await asyncio.wait([running])
    assert seen == ["A", "A", ("gap", 0), ("samples", 2), "B"]


async def test_values_that_a_sink_cannot_take_do_not_keep_it_from_restarting(monkeypatch):
    monkeypatch.setattr(sink_runner.Backoff, "next_pause", lambda _: 0)
    bus, seen, builds, done = Bus(), [], [], asyncio.Event()

    class NeedsNumbers(FailsOnce):
        def accept(self, message):
            seen.append(message.subject if type(message) is Session else int(message.values["csi"]))
            if seen[-1] == 41:
                done.set()

    def build():
        builds.append(None)
        if len(builds) > 5:
            done.set()
        return NeedsNumbers([None], context)

    context = SinkContext("s", "bed", {}, {}, lambda: 0, lambda *_: None)
    runner = SinkRunner(build, context, bus)
    running = asyncio.create_task(runner.run())
    bus.publish(Session(topic="daemon.session", t_us=0, subject="A"))
    for csi in (None, 40, 41):
        bus.publish(Values(topic="d.values", t_us=0, values={"csi": csi}))
    await done.wait()
    running.cancel()
    await asyncio.wait([running])
    assert seen[-3:] == ["A", 40, 41]
    assert runner.has_lost_data
