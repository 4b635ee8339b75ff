import numpy as np
import wfdb

from emi_daemon._internal.dsp import LeadDeriver
from emi_daemon.messages import Gap
from tests.dsp.ecg import derive, messages
from tests.support.data import real_data

LIMB = ("I", "II", "III", "aVR", "aVL", "aVF")
CHEST = ("V1", "V2", "V3", "V4", "V5", "V6")


def leads_of(rows, channels):
    (leads,) = derive(LeadDeriver(), messages(rows, 500, channels, len(rows), index=40, run=3))
    return leads


def test_limb_leads_are_exact_to_the_half_count():
    leads = leads_of([[10, 3]], ("II", "III"))
    assert leads.channels == LIMB
    assert leads.data.tolist() == [[7, 10, 3, -8.5, 2, 6.5]]
    assert (leads.topic, leads.run, leads.index, leads.t_us) == ("ecg.leads", 3, 40, 1_000_080_000)
    assert (leads.unit, leads.scale, leads.filter) == ("uV", 2.63, None)


def test_32_bit_counts_do_not_overflow():
    assert leads_of([[2**31 - 1, -(2**31)]], ("II", "III")).data[0, 0] == 2**32 - 1


def test_measured_channels_are_kept_and_put_in_order():
    leads = leads_of([[1, 2, 3, 4, 5]], ("Resp", "V2", "III", "I", "II"))
    assert leads.channels == (*LIMB, "V2", "Resp")
    assert leads.data[0, [0, 1, 2, 6, 7]].tolist() == [4, 5, 3, 2, 1]


def test_other_signals_and_messages_give_nothing():
    gap = Gap(topic="ecg.gap", t_us=0, run=1, index=0, missing=1, reason="lost")
    inputs = [*messages([1], 100, ("EEG",)), *messages([1], 500, ("II",)), gap]
    assert derive(LeadDeriver(), [*inputs, leads_of([[1, 2]], ("II", "III"))]) == []


def test_matches_the_true_leads_of_a_real_record():
    record = wfdb.rdrecord(str(real_data("ptb/s0010_re")), physical=False)
    true = record.d_signal[:, :12]
    leads = leads_of(true[:, [1, 2, *range(6, 12)]], ("II", "III", *CHEST))
    assert [name.lower() for name in leads.channels] == record.sig_name[:12]
    # The record's own leads are rounded, to counts of 0.5 uV.
    assert np.abs(leads.data - true).max() * 0.5 < 1.5
