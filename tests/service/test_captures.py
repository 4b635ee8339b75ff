"""Real bytes through ptys and the real daemon to a socket client."""

import numpy as np

from tests.support.data import capture


def test_the_captures_arrive_exactly_with_all_three_protocols_running(bed):
    late = [
        bed.simulate("limb", "emi12", capture=capture("emi12-500hz-limb-leads.bin"), drift_ppm=2e6),
        bed.simulate("full", "emi12", capture=capture("emi12-100hz-12lead.txt"), rate=100),
        bed.simulate("csm", "csm", capture=capture("csm-frames.txt")),
    ]
    bed.simulate("ekg", "medekg")
    for device in late:
        device.unplug()
    wire = bed.start().connect("*.samples", "*.gap", "*.values")
    for device in late:
        device.plug()

    def first_run(device, rows):
        while sum(len(m["data"]) for m in wire.on(f"{device}.samples")) < rows:
            wire.until(f"{device}.samples")
        run = wire.on(f"{device}.samples")[0]["run"]
        data = np.vstack([m["data"] for m in wire.on(f"{device}.samples") if m["run"] == run])
        gaps = [
            m
            for m in wire.on(f"{device}.gap")
            if m["run"] == run and m["index"] < last(device, run)
        ]
        return data, [(gap["index"], gap["missing"]) for gap in gaps]

    def last(device, run):
        return max(m["index"] for m in wire.on(f"{device}.samples") if m["run"] == run)

    data, gaps = first_run("limb", 10545)
    assert (len(data), gaps, data[0].tolist()) == (10545, [], [-1790, -2462, *[-1] * 6])
    assert data.sum(axis=0).tolist() == [-610934, -1031469, *[-10545] * 6]

    data, gaps = first_run("full", 631)
    assert (len(data), gaps) == (631, [(300, 15), (488, 18)])
    assert data[0].tolist() == [432, 281, 226, 20, 13, 118, -69, 194]
    assert data.sum(axis=0).tolist() == [20166, 1525, 18750, -1878, -10733, -4662, -24518, -496]
    first = wire.on("full.samples")[0]
    assert first["channels"] == ["II", "III", "V1", "V2", "V3", "V4", "V5", "V6"]
    assert (first["rate"], first["unit"], first["scale"], first["index"]) == (100, "uV", 2.63, 0)

    data, gaps = first_run("csm", 500)
    assert data[:3, 0].tolist() == [5, -5, -4]
    assert gaps == [(100, 100), (300, 100), (500, 500), (1100, 28600)]
    wire.until("ekg.samples")
    values = [m["values"] for m in wire.on("csm.values")[:5]]
    assert [(v["csi"], v["bs"], v["sqi"]) for v in values] == [
        (93, 0, 25),
        (93, 0, 29),
        (93, 0, 28),
        (93, 0, 23),
        (91, 0, 23),
    ]
    assert bed.status()["devices"]["csm"]["identity"]["serial_number"] == 2016210008

    for topic in {message["topic"] for message in wire.seen}:
        assert set(np.diff([message["seq"] for message in wire.on(topic)])) <= {1}
