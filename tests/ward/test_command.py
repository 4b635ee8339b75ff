"""`emictl ward`, against a real broker."""

import json
import signal
import subprocess
import time

import pytest

from emi_daemon._internal.recording import describe, find_recordings
from emi_daemon.messages import Samples, Session, Values
from tests.recording.examples import T0, marker, packets, samples, session, status
from tests.sheet.monitor import monitor
from tests.support import broker as brokers
from tests.support.bed import BIN, emictl
from tests.support.waiting import PATIENCE, wait_until
from tests.ward.support import forward, record, recorded

broker, make_broker = brokers.broker, brokers.make_broker


def indexes(directory):
    return [m.index // 10 for m in recorded(directory) if isinstance(m, Samples)]


def test_old_data_is_listed_with_its_own_age(tmp_path, broker):
    then_us = time.time_ns() // 1000 - 5 * 3600 * 10**6
    values = Values(topic="ecg.values", t_us=then_us, values={"csi": 45, "bs": None})
    record(tmp_path / "a", [status(), samples(0, t_us=then_us), values], bed="OR 3.[b]*")
    forward(tmp_path / "a", broker.url, 3)
    next_patient = Session(topic="daemon.session", t_us=then_us + 1, subject="B")
    record(tmp_path / "b", [values], bed="or-10", subject="A")
    record(tmp_path / "b", [next_patient], bed="or-10", subject="B")
    forward(tmp_path / "b", broker.url, 2, send_subject=True)
    broker.call(lambda jetstream: jetstream.publish("emi.other.thing", b"not ours"))

    beds = json.loads(emictl("ward", "--url", broker.url, "--json").stdout)["beds"]
    assert list(beds) == ["OR 3.[b]*", "or-10"]
    ecg = beds["OR 3.[b]*"]["devices"]["ecg"]
    assert (ecg["state"], ecg["values"]) == ("stale", {"csi": 45, "bs": None})
    assert ecg["age_s"] == pytest.approx(5 * 3600, abs=120)
    assert (beds["or-10"]["subject"], beds["or-10"]["devices"]["ecg"]["values"]) == ("B", {})
    row = emictl("ward", "--url", broker.url).stdout.splitlines()[1]
    assert " ".join(row.split()) == "OR 3.[b]* - ecg emi12 stale 5 h csi=45 bs=-"


def test_a_monitor_is_listed_and_collected_whole(tmp_path, broker):
    sent = sorted(monitor(36), key=lambda message: message.t_us)
    record(tmp_path / "bed", sent := [m for m in sent if m.t_us < sent[0].t_us + 36_000_000])
    forward(tmp_path / "bed", broker.url, len(sent))

    beds = json.loads(emictl("ward", "--url", broker.url, "--json").stdout)["beds"]
    ((name, device),) = beds["or-3"]["devices"].items()
    assert (name, device["values"]["pulse"], device["values"]["other_32"]) == ("monitor", 72, 232)
    assert "spo2" not in device["values"]  # it last came six seconds before
    table = " ".join(emictl("ward", "--url", broker.url).stdout.split())
    assert "pulse=72 etco2=38" in table and "alarms: Cuff loose, Apnoea" in table

    emictl("ward", "--url", broker.url, "--collect", tmp_path / "ward", "--once")
    assert [(m.topic, m.t_us) for m in recorded(tmp_path / "ward")] == [
        (m.topic, m.t_us) for m in sent
    ]


def test_a_value_is_listed_for_as_long_as_it_stays_fresh(tmp_path, broker):
    def values(second, **values):
        return Values(topic="ecg.values", t_us=T0 + second * 10**6, values=values)

    described = status(descriptions={"nibp_sys": {"label": "NIBP", "fresh_seconds": 600}})
    sent = [
        described,
        values(0, nibp_sys=120, spo2=97),
        *(values(n, pulse=n) for n in range(1, 99)),
    ]
    record(tmp_path, sent)
    forward(tmp_path, broker.url, len(sent))
    beds = json.loads(emictl("ward", "--url", broker.url, "--json").stdout)["beds"]
    assert beds["or-3"]["devices"]["ecg"]["values"] == {"nibp_sys": 120, "pulse": 98}


def test_an_unconfirmed_subject_is_listed_and_collected_as_such(tmp_path, broker):
    for bed in ("sent", "withheld"):
        resumed = session("P-17", session_id=bed, unconfirmed=True)
        record(tmp_path / bed, [resumed, samples(0)], bed=bed, subject="P-17")
        forward(tmp_path / bed, broker.url, 2, send_subject=bed == "sent")
    beds = json.loads(emictl("ward", "--url", broker.url, "--json").stdout)["beds"]
    found = [(bed["subject"], bed["session_id"], bed["unconfirmed"]) for bed in beds.values()]
    assert found == [("P-17", "sent", True), (None, "withheld", True)]
    rows = emictl("ward", "--url", broker.url).stdout.splitlines()[1:]
    assert [row.split()[1:3] for row in rows] == [["P-17", "(unconfirmed)"], ["-", "(unconfirmed)"]]

    emictl("ward", "--url", broker.url, "--collect", tmp_path / "ward", "--once")
    (info,) = map(describe, find_recordings([tmp_path / "ward/withheld"]))
    assert (info.subject, info.session_id) == ("unnamed-withheld", "withheld")
    assert info.unconfirmed


def test_mistakes_get_a_plain_error(make_broker):
    broker = make_broker()
    refused = emictl("ward", "--url", broker.url.replace("//", "//me:hunter2@"))
    assert (refused.returncode, "hunter2" in refused.stderr) == (1, False)
    assert "cannot be reached" in refused.stderr
    assert "has no stream EMI" in emictl("ward", "--url", broker.start().url).stderr


def test_unnamed_patients_share_neither_a_recording_nor_an_export(tmp_path, broker):
    spool, ward = tmp_path / "spool", tmp_path / "ward"
    later = Session(topic="daemon.session", t_us=T0 + 2_000_000, subject="B")
    record(spool, [session("A"), *packets(0, 50)], subject="A")
    record(spool, [session("A", retained=True), *packets(50, 100)], subject="A")
    record(
        spool,
        [status(retained=True), later, *packets(100, 150), marker("asleep", later.t_us)],
        subject="B",
    )
    forward(spool, broker.url, 155)
    assert emictl("ward", "--url", broker.url, "--collect", ward, "--once").returncode == 0

    first, second, third = (describe(path) for path in find_recordings([ward]))
    assert first.subject == second.subject != third.subject
    assert third.subject.startswith("unnamed-")
    assert indexes(third.path) == list(range(100, 150))
    assert emictl("verify", ward).returncode == 0
    assert emictl("export", ward, "--format", "edf", "--out", tmp_path / "edf").returncode == 0
    assert len(list((tmp_path / "edf").rglob("*.edf"))) == 2


def test_a_bed_that_is_chosen_later_is_collected_from_its_start(tmp_path, broker):
    for name in ("a", "b"):
        record(tmp_path / name, packets(0, 5), bed=name)
        forward(tmp_path / name, broker.url, 5)
    collect = ("ward", "--url", broker.url, "--collect", tmp_path / "ward", "--once")
    told = emictl(*collect, "--bed", "b", "--bed", "A").stderr
    assert told.count("has nothing of") == 1 and "a bed 'A' yet; did you mean 'a'?" in told
    assert not (tmp_path / "ward/a").exists()
    emictl(*collect)
    assert indexes(tmp_path / "ward/a") == indexes(tmp_path / "ward/b") == list(range(5))


def test_another_choice_of_beds_hides_no_loss(tmp_path, broker):
    def send(name, *messages):
        record(tmp_path / name, messages, bed=name)
        forward(tmp_path / name, broker.url, len(messages))

    collect = ("ward", "--url", broker.url, "--collect", tmp_path / "ward", "--once")
    send("a", marker("kept"))
    emictl(*collect, "--bed", "a")
    send("a", marker("expires"))
    send("b", marker("other"))
    assert emictl(*collect, "--bed", "b").returncode == 0
    broker.call(lambda jetstream: jetstream.purge_stream("EMI", seq=3))
    send("a", marker("kept too"))
    result = emictl(*collect)
    assert (result.returncode, "dropped" in result.stderr) == (1, True)
    assert [m.type for m in recorded(tmp_path / "ward/a")] == ["marker", "marker", "event"]
    assert emictl(*collect).returncode == 0


def test_collecting_outlives_its_own_death_and_the_brokers(tmp_path, broker):
    spool, ward = tmp_path / "spool", tmp_path / "ward"
    command = [BIN / "emictl", "ward", "--url", broker.url, "--collect", ward]

    def send(start, stop):
        record(spool, packets(start, stop))
        forward(spool, broker.url, stop - start)

    def wait_for(count):
        wait_until(lambda: any(ward.rglob("*.mcap")) and len(indexes(ward)) >= count)

    send(0, 20)
    for ending in (signal.SIGKILL, signal.SIGTERM):
        with subprocess.Popen(command) as process:
            try:
                if ending == signal.SIGTERM:
                    send(20, 40)
                    wait_for(40)
                    broker.kill()
                    broker.start()
                    send(40, 60)
                wait_for(60 if ending == signal.SIGTERM else 20)
            finally:
                process.send_signal(ending)
            process.wait(PATIENCE)
    assert process.returncode == 0
    assert [m.type for m in recorded(ward)] == ["samples"] * 60
    assert indexes(ward) == list(range(60))
    assert all(describe(path).finished for path in find_recordings([ward]))


def test_what_expired_before_it_was_collected_is_a_gap(tmp_path, broker):
    spool, ward = tmp_path / "spool", tmp_path / "ward"
    collect = ("ward", "--url", broker.url, "--collect", ward, "--once")
    record(spool, packets(0, 10))
    forward(spool, broker.url, 10)
    emictl(*collect)
    record(spool, [session("B"), *packets(10, 30)], subject="B")
    forward(spool, broker.url, 21)
    broker.call(lambda jetstream: jetstream.purge_stream("EMI", seq=17))

    result = emictl(*collect)
    assert (result.returncode, "dropped 6 messages" in result.stderr) == (1, True)
    (gap,) = (message for message in recorded(ward) if message.type == "gap")
    assert (gap.index, gap.missing, gap.reason) == (100, 50, "not_collected")
    before, after = (describe(path).subject for path in find_recordings([ward]))
    assert before != after  # the session was among what expired

    broker.call(lambda jetstream: jetstream.delete_stream("EMI"))
    record(spool, packets(30, 70))
    forward(spool, broker.url, 40)
    result = emictl(*collect)
    assert (result.returncode, "replaced" in result.stderr) == (1, True)
    assert indexes(ward) == [*range(10), *range(15, 70)]

    record(spool, packets(70, 75))
    forward(spool, broker.url, 5)
    broker.call(lambda jetstream: jetstream.purge_stream("EMI"))
    result = emictl(*collect)
    assert (result.returncode, "dropped 5 messages" in result.stderr) == (1, True)
    assert emictl(*collect).returncode == 0
