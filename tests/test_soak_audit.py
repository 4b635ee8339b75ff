import numpy as np

from emi_daemon.messages import Gap, Samples
from stress.soak.audit import Audit
from stress.soak.ledger import Sent, digest

FULL_SCALE = np.full((10, 2), -16384)


def test_alike_packets_at_the_start_of_a_run_are_not_mistaken_for_each_other():
    audit = Audit([Sent(100 + n / 100, 10, digest(FULL_SCALE), 10 * n) for n in range(2)], [])
    audit.take(Gap(topic="ecg.gap", t_us=0, run=1, index=50, missing=None, reason="stopped"))
    signal = {"rate": 1000, "channels": ("II", "III"), "unit": "uV", "scale": 1, "data": FULL_SCALE}
    for index in (0, 10):  # late, so that the first is nearer in time to the second that was sent
        t_us = 100_020_000 + 1000 * index
        audit.take(Samples(topic="ecg.samples", t_us=t_us, run=2, index=index, **signal))
    assert (audit.problems, audit.totals["recorded"]) == ([], 20)
