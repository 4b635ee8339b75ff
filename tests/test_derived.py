import asyncio
import importlib
import threading
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace
from structlog.testing import capture_logs

from emi_daemon._internal import derived
from emi_daemon._internal.bus import Bus
from emi_daemon._internal.derived import DerivedSignals
from emi_daemon._internal.dsp import BeatDeriver, FilterSpec
from emi_daemon.messages import Gap, Session
from tests.dsp.ecg import beat_times, ecg, messages, spikes, with_flags
from tests.support.waiting import PATIENCE

COUNTS = 400 * ecg(beat_times(10), 10, 100)
INPUTS = messages(np.c_[COUNTS, COUNTS / 2], 100, ("II", "III"), rows=10)


class Rig:
    def __init__(self, *topics, filter="0.5-40"):
        self.bus, self.seen = Bus(), []
        DerivedSignals(self.bus, {"ecg": FilterSpec.parse(filter)})
        self.subscription = self.bus.subscribe(self.seen.append, [*topics, "ecg.event"])

    def publish(self, inputs):
        for message in inputs:
            self.bus.publish(message)

    async def play(self, inputs):
        """Returns once the timers that these set have fired, as they do in order."""
        self.publish(inputs)
        await asyncio.sleep(2 * derived._BEAT_PAUSE_SECONDS)

    def on(self, name):
        return [message for message in self.seen if message.topic == f"ecg.{name}"]

    async def wait_for(self, name, count):
        async with asyncio.timeout(PATIENCE):
            while len(self.on(name)) < count:
                await asyncio.sleep(0.01)
        return self.on(name)


@pytest.fixture
def scipy_may_load(monkeypatch):
    """Holds the import back until it is set."""
    gate = threading.Event()

    def import_module(name):
        assert gate.wait(PATIENCE)
        return importlib.import_module(name)

    monkeypatch.setattr(derived, "importlib", SimpleNamespace(import_module=import_module))
    yield gate
    gate.set()


def test_a_topic_is_computed_only_while_it_is_wanted():
    rig = Rig()
    rig.publish(INPUTS[:10])
    rig.bus.resubscribe(rig.subscription, ["ecg.leads"])
    rig.publish(INPUTS[10:12])
    assert [(message.seq, message.index) for message in rig.seen] == [(1, 100), (2, 110)]


async def test_samples_flow_while_scipy_loads_and_none_is_left_unfiltered(scipy_may_load):
    rig = Rig("ecg.samples", "ecg.filtered")
    rig.publish(INPUTS[:60])
    assert (len(rig.on("samples")), rig.on("filtered")) == (60, [])
    scipy_may_load.set()
    await rig.wait_for("filtered", 1)
    rig.publish(INPUTS[60:])
    assert [m.index for m in await rig.wait_for("filtered", 100)] == list(range(0, 1000, 10))
    assert rig.on("event") == []


async def test_an_overflow_while_scipy_loads_is_told(scipy_may_load, monkeypatch):
    monkeypatch.setattr(derived, "_BACKLOG", 30)
    rig = Rig("ecg.filtered")
    rig.publish(INPUTS)
    scipy_may_load.set()
    assert (await rig.wait_for("filtered", 30))[0].index == 700
    (event,) = rig.on("event")
    assert event.name == "derived_dropped"
    assert event.details == {"topic": "ecg.filtered", "samples": 700}


async def test_a_broken_scipy_is_told_once_and_harms_nothing_else(monkeypatch):
    broken = SimpleNamespace(import_module=lambda name: importlib.import_module("no_scipy"))
    monkeypatch.setattr(derived, "importlib", broken)
    rig = Rig("ecg.filtered", "ecg.leads")
    rig.publish(INPUTS)
    (event,) = await rig.wait_for("event", 1)
    assert "No module named 'no_scipy'" in event.details["error"]
    assert (len(rig.on("leads")), rig.on("filtered")) == (100, [])


async def test_an_adapted_filter_is_told_once():
    rig = Rig("ecg.filtered", filter="0.5-70")
    rig.publish(INPUTS)
    assert (await rig.wait_for("filtered", 100))[0].filter == "highpass0.5"
    (event,) = rig.on("event")
    assert event.name == "filter_adapted"
    assert "nothing above 50 Hz" in event.details["message"]


async def test_an_adapted_filter_is_logged_once_for_each_signal_and_told_to_each_session():
    rig = Rig("ecg.*.filtered", filter="0.5-70")
    blocks = [replace(INPUTS[0], topic=f"ecg.{name}.samples") for name in ("co2", "resp")]
    with capture_logs() as logs:
        rig.publish([*blocks, Session(topic="daemon.session", t_us=0, subject="B"), *blocks])
    assert [entry["event"].partition(":")[0] for entry in logs] == ["ecg.co2", "ecg.resp"]
    assert [e.details["message"] for e in rig.on("event")] == [e["event"] for e in logs] * 2


async def test_a_failed_deriver_clears_the_heart_rate_and_starts_again():
    rig = Rig("ecg.beat", "ecg.leads", "ecg.samples")
    malformed = replace(INPUTS[50], data=np.zeros((10, 3), int))
    await rig.play([*INPUTS[:50], malformed, *INPUTS[51:]])
    assert {(event.name, event.details["topic"]) for event in rig.on("event")} == {
        ("derived_error", "ecg.beat"),
        ("derived_error", "ecg.leads"),
    }
    assert (len(rig.on("samples")), len(rig.on("leads"))) == (100, 99)
    assert [beat.index for beat in rig.on("beat")].count(None) == 1
    assert rig.on("beat")[-1].heart_rate == pytest.approx(72, abs=2)


def test_the_daemon_derives_leads_and_beats_without_scipy(bed):
    bed.simulate_all().start().wait_streaming()
    wire = bed.connect("*.beat", "*.leads", "ecg.samples")
    for device in ("ecg", "ekg"):
        beat = wire.until(f"{device}.beat", lambda beat: beat["heart_rate"])
        assert beat["heart_rate"] == pytest.approx(72, abs=5)
    samples, leads = wire.on("ecg.samples")[0], wire.on("ecg.leads")[0]
    assert (leads["index"], leads["t_us"]) == (samples["index"], samples["t_us"])
    assert leads["channels"][:7] == ["I", "II", "III", "aVR", "aVL", "aVF", "V1"]
    assert [row[0] for row in leads["data"]] == [row[0] - row[1] for row in samples["data"]]
    assert wire.on("csm.beat") + wire.on("csm.leads") + wire.on("ekg.leads") == []
    assert "/scipy/" not in Path(f"/proc/{bed.process.pid}/maps").read_text()

    bed.do("stop", device="ecg")
    wire.until("ecg.beat", index=None, heart_rate=None)
    bed.devices["ekg"].unplug()
    wire.until("ekg.beat", index=None, heart_rate=None)


def test_the_daemon_filters_each_device_its_own_way_from_the_first_sample_on(bed):
    bed.simulate("ecg", "emi12", filter="0,05-35 Hz + notch 50")
    bed.simulate("csm", "csm")
    bed.start().wait_streaming()
    wire = bed.connect("*.filtered", "ecg.samples")
    eeg = wire.until("csm.filtered")
    assert (eeg["filter"], eeg["channels"]) == ("0.5-40", ["EEG"])
    newest = wire.until("ecg.samples")["index"]
    last = wire.until("ecg.filtered", index=newest)
    assert (last["filter"], len(last["channels"])) == ("0.05-35+notch50", 12)
    stream = wire.on("ecg.filtered")
    assert stream[0]["index"] == wire.on("ecg.samples")[0]["index"]
    assert all(a["index"] + len(a["data"]) == b["index"] for a, b in pairwise(stream))


async def test_a_new_subject_starts_the_heart_rate_afresh():
    rig = Rig("ecg.beat")
    await rig.play(INPUTS[:50])
    before = len(rig.on("beat"))
    assert rig.on("beat")[-1].heart_rate
    await rig.play([Session(topic="daemon.session", t_us=0, subject="B"), *INPUTS[50:]])
    withdrawn, first, *_, last = rig.on("beat")[before:]
    assert (withdrawn.index, first.rr_ms, first.heart_rate) == (None, None, None)
    assert last.heart_rate


async def test_waiting_for_the_clients_makes_no_beat_a_packet_later():
    rig, deriver = Rig("ecg.beat"), BeatDeriver()
    expected = []
    for samples in messages(COUNTS[:400, None], 100, ("II",), rows=2):
        expected += [beat.index for beat in deriver.feed(samples)]
        await rig.play([samples])
        assert [beat.index for beat in rig.on("beat")] == expected
    assert len(expected) >= 3


@pytest.mark.parametrize("topic", ["ecg", "ecg.second"])
async def test_flagged_pacer_spikes_are_not_beats(topic):
    pulses = beat_times(10)
    inputs = messages(800 * (spikes(pulses, 10, 100) + ecg([], 10, 100)), 100, ("II",), rows=10)
    inputs = [replace(samples, topic=f"{topic}.samples") for samples in inputs]
    unflagged, flagged = Rig(f"{topic}.beat"), Rig(f"{topic}.beat")
    await unflagged.play(inputs)
    await flagged.play(with_flags(inputs, pulses))
    assert len(unflagged.seen) > 5
    assert {message.type for message in flagged.seen} == {"event"}


async def test_the_end_of_a_run_brings_its_last_beats_at_once():
    rig = Rig("ecg.beat")
    rig.publish(INPUTS)
    assert rig.on("beat") == []
    rig.publish([Gap(topic="ecg.gap", t_us=0, run=1, index=1000, missing=None, reason="stopped")])
    *beats, withdrawn = rig.on("beat")
    assert (len(beats), withdrawn.index) == (len(beat_times(10)), None)


async def test_samples_that_wait_give_no_beats_to_the_next_subject():
    rig = Rig("ecg.beat")
    await rig.play([*INPUTS, Session(topic="daemon.session", t_us=0, subject="B")])
    assert rig.on("beat") == []
