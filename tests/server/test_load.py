"""Whatever clients do within the limits, the ports are read."""

import asyncio
import itertools
import json
import select
import socket
import subprocess
import sys
from collections import Counter
from contextlib import asynccontextmanager, suppress
from fnmatch import fnmatchcase
from types import SimpleNamespace

from hypothesis import example, given, settings
from hypothesis import strategies as st

from emi_daemon._internal.bus import Bus
from emi_daemon._internal.common.globs import Glob, GlobSet
from emi_daemon._internal.server.server import Server
from emi_daemon.messages import Marker
from tests.server.flood import line
from tests.support.data import REPOSITORY


def test_a_flood_of_every_kind_costs_no_samples(bed):
    bed.simulate("ecg", "emi12", rate=1000)
    bed.sink("record", type="mcap", directory="recordings")
    wire = bed.start().wait_streaming().connect("ecg.samples", "ecg.gap")
    command = [sys.executable, "-m", "tests.server.flood", bed.socket, "all", "240"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=REPOSITORY) as flood:
        try:
            assert flood.stdout.readline() == b"connected\n"
            start_us = wire.do("mark", text="flood")["t_us"]
            wire.until("ecg.samples", lambda message: message["t_us"] > start_us + 8e6)
            assert flood.poll() is None
        finally:
            flood.kill()
    assert wire.on("ecg.gap") == []
    samples = wire.on("ecg.samples")
    assert all(b["index"] == a["index"] + len(a["data"]) for a, b in itertools.pairwise(samples))


@asynccontextmanager
async def connected_clients(path, bus, perform):
    """The readers and writers of 50 clients of a server on this loop."""
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
        async with Server("bed", bus, perform).serving(listener):
            clients = [await asyncio.open_unix_connection(path) for _ in range(50)]
            yield clients
            for _, writer in clients:
                writer.close()


async def test_one_pass_of_the_loop_serves_at_most_two_clients(bed):
    passes, served = 0, Counter()

    async def perform(request, peer):
        served[passes] += 1
        return {}

    async with connected_clients(bed.socket, Bus(), perform) as clients:
        for _, writer in clients:
            writer.write(line("status") * 10)
        while served.total() < 10 * len(clients):
            passes += 1
            await asyncio.sleep(0)
    assert max(served.values()) <= 2


async def test_what_a_pass_has_no_time_to_send_follows_in_order(bed, monkeypatch):
    ticks = itertools.count()  # each look at the clock takes a millisecond
    clock = SimpleNamespace(monotonic=lambda: next(ticks) / 1000)
    monkeypatch.setattr("emi_daemon._internal.server.turns.time", clock)
    bus = Bus()
    async with connected_clients(bed.socket, bus, None) as clients:
        for reader, writer in clients:
            writer.write(line("subscribe", topics=["*"]))
            for _ in ("hello", "reply"):
                await reader.readline()
        for _ in range(3):
            bus.publish(Marker(topic="daemon.marker", t_us=0, text=""))
        poll = select.poll()
        for _, writer in clients:
            poll.register(writer.get_extra_info("socket"), select.POLLIN)
        assert 0 < len(poll.poll(0)) <= 16 + 5  # the untimed ones, and 5 ms of the others
        for reader, _ in clients:
            assert [json.loads(await reader.readline())["seq"] for _ in range(3)] == [1, 2, 3]


async def test_a_client_that_keeps_up_loses_nothing_to_one_long_pass(bed, monkeypatch):
    monkeypatch.setattr("emi_daemon._internal.server.turns._SENDING_SECONDS", 0.001)
    bus, count = Bus(), 2000  # 8 MB, far more than is held for a client
    with socket.socket(socket.AF_UNIX) as listener, socket.socket(socket.AF_UNIX) as client:
        listener.bind(str(bed.socket))
        async with Server("bed", bus, None).serving(listener):
            client.connect(str(bed.socket))
            client.sendall(line("subscribe", topics=["daemon.marker"]))
            while not bus.wanted("daemon.marker"):
                await asyncio.sleep(0)
            client.setblocking(False)
            received = bytearray()

            def read():
                with suppress(BlockingIOError):
                    received.extend(client.recv(1 << 20))

            for _ in range(count):
                bus.publish(Marker(topic="daemon.marker", t_us=0, text="x" * 4000))
                read()
            while f'"seq":{count}'.encode() not in received[-5000:] or received[-1:] != b"\n":
                await asyncio.sleep(0)
                read()
    _hello, _reply, *markers = map(json.loads, received.splitlines())
    assert [marker.get("seq") for marker in markers] == list(range(1, count + 1))


def test_no_glob_is_matched_when_an_expected_topic_is_first_published(monkeypatch):
    bus, seen = Bus(), []
    bus.publish(Marker(topic="ecg.status", t_us=0, text=""))
    globs = GlobSet(bus.expected_topics())
    globs.add(Glob("*.gap"))
    bus.subscribe(seen.append, globs)
    monkeypatch.delattr(Glob, "matches")
    for topic in ("ecg.samples", "ecg.gap", "ecg.beat", "daemon.marker"):
        bus.publish(Marker(topic=topic, t_us=0, text=""))
    assert [message.topic for message in seen] == ["ecg.gap"]


PIECES = [*"ab.*?[]!-^\\\u00e9\u0100\u2603", "[a-", "[!", "-\u0100]", "[\u2603-\u00e9"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=6).map("".join))
@example("[\u2603-\u00e9!a]")
@example("[\u00e9-\u2603!a]")
def test_a_glob_matches_what_fnmatch_does(pattern):
    glob = Glob(pattern)
    for length in (1, 2, 3):
        for topic in map("".join, itertools.product("ab.[!-\x80\u00e9", repeat=length)):
            assert glob.matches(topic) == fnmatchcase(topic, pattern), topic
