"""The mcap sink when one trouble comes on top of another."""

import pytest
from structlog.testing import capture_logs

from emi_daemon._internal.recording import describe, repair
from emi_daemon._internal.sinks.mcap import McapSettings, maintenance
from emi_daemon._internal.sinks.mcap.recorder import Recorder
from emi_daemon.messages import Gap, Samples
from tests.recording.examples import RUN, T0, chunks_of, overwrite, packets, record, samples
from tests.sinks import test_mcap
from tests.sinks.test_mcap import running

quick = test_mcap.quick


def gap(number, missing, reason):
    t_us, index = samples(number).t_us, samples(number).index
    return Gap(topic="ecg.gap", t_us=t_us, run=RUN, index=index, missing=missing, reason=reason)


@pytest.mark.parametrize("is_run_over", [False, True])
async def test_gaps_that_overflow_the_buffer_join_the_recorded_loss(tmp_path, is_run_over):
    async with running(tmp_path, buffer_mb=0.05) as bed:
        bed.publish(*packets(0, 100), *(gap(number, 10, "lost") for number in range(100, 200)))
        if is_run_over:
            bed.publish(gap(200, None, "disconnected"))
        await bed.store()
        await bed.store(samples(0, run=RUN + 1, t_us=T0 + 10**7) if is_run_over else samples(200))
    *earlier, last = bed.recorded(Samples, Gap)[:-1]
    assert (last.reason, last.index) == ("disk", sum(map(rows_in, earlier)))
    assert last.missing == (None if is_run_over else 2000 - last.index)
    bed.assert_accounted_for()


def rows_in(message):
    return message.missing if isinstance(message, Gap) else len(message.data)


async def test_a_bug_in_the_last_write_is_a_counted_loss_and_leaves_the_file_to_repair(
    tmp_path, monkeypatch
):
    with pytest.raises(ZeroDivisionError), capture_logs():
        async with running(tmp_path) as bed:
            await bed.store(*packets(0, 5))
            monkeypatch.setattr(Recorder, "write", lambda *_: 1 / 0)
            bed.publish(*packets(5, 8))
    assert bed.sink.status().details["lost_samples"] == 30
    assert [m for m in bed.sink.unwritten() if isinstance(m, Gap)] == [gap(5, None, "disk")]
    assert repair(*bed.files())
    assert bed.recorded(Gap) == [gap(5, None, "interrupted")]


def test_damage_that_a_repair_finds_is_logged(tmp_path):
    path, bounds = record(tmp_path, chunks_of(3), finish=False)
    overwrite(path, bounds[1] + 100, bytes(20))
    with capture_logs() as logs:
        maintenance.Maintenance(McapSettings(directory=tmp_path), {}).run_once(True, ())
    assert describe(path).finished
    assert [each["path"] for each in logs if "damaged" in each["event"]] == [str(path)]


def test_a_torn_file_that_is_moved_away_before_its_repair_is_no_warning(tmp_path, monkeypatch):
    moved, stays = (record(tmp_path, [chunk], finish=False)[0] for chunk in chunks_of(2))
    monkeypatch.setattr(maintenance, "numbered", lambda _directory: [moved, stays])
    moved.unlink()
    care = maintenance.Maintenance(McapSettings(directory=tmp_path, warn_free_mb=0), {})
    care.run_once(True, ())
    assert (care.warning, list(care.repaired)) == (None, [stays])
