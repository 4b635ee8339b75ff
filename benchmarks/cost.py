"""CPU for one bed, for many boards and for many clients."""

import time
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec

from benchmarks.rig.feeder import Device, Pty, playing, record_tape, simulating
from benchmarks.rig.processes import daemon, draining, lsl_inlet, relay
from emi_daemon.client import Client
from emi_daemon.messages import Raw, Samples
from emi_daemon.recording import read

_WARM_UP, _SECONDS = 4, 10
_TAPE_SECONDS = 25
_SYNC_SECONDS = 3  # by then the recorder has written what it has
_SIX_WAVEFORMS = {
    "ge-s5": {"waveforms": ["ecg", "art", "pleth", "co2", "resp", "airway_pressure"]},
    "intellivue": {"waves": ["ecg", "art", "pleth", "co2", "resp", "cvp"]},
}


def bed_devices(stack: ExitStack, seconds: float = _TAPE_SECONDS) -> dict[str, Device]:
    tapes = {"ecg": ("emi12", 1000), "csm": ("csm", None), "ekg": ("medekg", None)}
    return {
        name: stack.enter_context(closing(Device(record_tape(kind, seconds, rate))))
        for name, (kind, rate) in tapes.items()
    }


def _boards(stack: ExitStack, count: int, seconds: float = _TAPE_SECONDS) -> dict[str, Device]:
    tape = record_tape("emi12", seconds, 1000)
    return {f"ecg{n}": stack.enter_context(closing(Device(tape))) for n in range(count)}


def one_bed() -> None:
    print("CPU for one bed: EMI12 at 1 kHz, CSM and MED-EKG; recording, beats and one client")
    print(f"  {_bed_cost(None)} (target 1.5)")


def bed_with_monitor() -> None:
    print("CPU for one bed that also has a patient monitor with six waveforms")
    for protocol in _SIX_WAVEFORMS:
        print(f"  {protocol:<10} {_bed_cost(protocol)}")


def _bed_cost(monitor_protocol: str | None) -> str:
    with ExitStack() as stack:
        devices, relayed = bed_devices(stack), list(bed_devices(stack).values())
        ports, relayed_ports = dict[str, Pty](devices), list[Pty](relayed)
        if monitor_protocol:
            monitor = Pty(protocol=monitor_protocol, **_SIX_WAVEFORMS[monitor_protocol])
            ports["monitor"] = stack.enter_context(closing(monitor))
            relayed_ports.append(stack.enter_context(closing(Pty())))
        baseline = stack.enter_context(relay("lsl", relayed_ports))
        for port in relayed_ports:
            stack.callback(lsl_inlet(baseline, port).close_stream)
        process = stack.enter_context(daemon(ports))
        stack.enter_context(draining([process.connect("*.samples", "*.values", "*.beat")]))
        stack.enter_context(playing(list(devices.values())))
        stack.enter_context(playing(relayed, handshake=False))
        if monitor_protocol:
            stack.enter_context(simulating(monitor, copy=relayed_ports[-1]))
        time.sleep(_WARM_UP)
        before = baseline.cpu_seconds()
        ours = process.cpu_share(1.5 * _SECONDS)
        theirs = (baseline.cpu_seconds() - before) / (1.5 * _SECONDS)
        with Client(process.folder / "emi.sock") as client:
            found = client.status()["devices"]
    assert all(device["state"] == "streaming" for device in found.values()), found
    assert not monitor_protocol or len(found["monitor"]["signals"]) >= 6, found["monitor"]
    return f"daemon {ours:.1%} of a core, relay {theirs:.1%}: {ours / theirs:.2f}x"


class _Line(msgspec.Struct):
    data: list[msgspec.Raw] = []


class _RowCounter:
    """Counts the rows of samples in what a client is sent."""

    def __init__(self) -> None:
        self.rows = 0
        self._unfinished = b""
        self._decoder = msgspec.json.Decoder(_Line)

    def feed(self, data: bytes) -> None:
        lines, _, self._unfinished = (self._unfinished + data).rpartition(b"\n")
        self.rows += sum(len(line.data) for line in self._decoder.decode_lines(lines))


def _recorded(folder: Path) -> tuple[int, int]:
    """Return how many rows of samples, and how many bytes from the devices, the files hold."""
    rows = byte_count = 0
    for path in folder.glob("*.mcap"):
        for message in read(path, types=[Samples, Raw]):
            if isinstance(message, Samples):
                rows += len(message.data)
            elif isinstance(message, Raw) and message.direction == "rx":
                byte_count += len(message.data)
    return rows, byte_count


def many_boards() -> None:
    print("EMI12 boards at 1 kHz, recording, one client on all samples")
    for count in (1, 4, 16, 32, 64):
        _run_boards(count, _WARM_UP + _SECONDS)


def headroom(seconds: float = 300) -> None:
    print(f"64 such boards for {seconds:.0f} s (target: nothing given up in five minutes)")
    _run_boards(64, seconds)


def _run_boards(count: int, seconds: float) -> None:
    """Compare all that the boards sent with what the client got, and with what the files hold."""
    with ExitStack() as stack:
        devices = _boards(stack, count, seconds)
        boards, received = list(devices.values()), _RowCounter()
        tape = boards[0].tape
        process = stack.enter_context(daemon(devices))
        stack.enter_context(draining([process.connect("*.samples")], received.feed))
        with playing(boards):
            time.sleep(_WARM_UP)
            share, memory = process.cpu_share(seconds - _WARM_UP), process.memory_mb()
            while any(b.started and b.packets_sent < len(tape.packets) for b in boards):
                time.sleep(0.1)
        time.sleep(_SYNC_SECONDS)
        with Client(process.folder / "emi.sock", timeout=60) as client:
            while (recorder := client.status()["sinks"]["record"]["details"])["buffered_bytes"]:
                time.sleep(0.1)
        rows, byte_count = _recorded(process.folder / "recordings")
    sent_rows = count * sum(packet.rows for packet in tape.packets)
    sent_bytes = count * sum(map(len, [*tape.answers, *(packet.data for packet in tape.packets)]))
    print(
        f"  {count:>2} boards: {share:5.1%} of a core, {share / count:.2%} each, {memory:.0f} MB; "
        f"the latest packet was written {max(b.most_late for b in boards):.2f} s late\n"
        f"     of {sent_rows} samples, {sent_rows - received.rows} did not reach the client and "
        f"{sent_rows - rows} the files, which lack {sent_bytes - byte_count} raw bytes; the "
        f"recorder reports {recorder['lost_samples']} lost samples and "
        f"{recorder['lost_messages']} other messages"
    )


def many_clients() -> None:
    print("Clients on one EMI12 at 1 kHz (target: cost grows at most linearly)")
    for count in (1, 10, 100):
        with ExitStack() as stack:
            devices = _boards(stack, 1)
            process = stack.enter_context(daemon(devices))
            stack.enter_context(draining([process.connect("*.samples") for _ in range(count)]))
            stack.enter_context(playing(list(devices.values())))
            time.sleep(_WARM_UP / 2)
            print(f"  {count:>3} clients: {process.cpu_share(_SECONDS):.1%} of a core")
