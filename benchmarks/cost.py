"""CPU for one bed, for many boards and for many clients."""

import time
from contextlib import ExitStack

import msgspec

from benchmarks.rig.feeder import Device, playing, record_tape
from benchmarks.rig.processes import daemon, draining, lsl_inlet, relay

_WARM_UP, _SECONDS = 4, 10
_TAPE_SECONDS = 25


def bed_devices(stack: ExitStack, seconds: float = _TAPE_SECONDS) -> dict[str, Device]:
    tapes = {"ecg": ("emi12", 1000), "csm": ("csm", None), "ekg": ("medekg", None)}
    devices = {
        name: Device(record_tape(kind, seconds, rate)) for name, (kind, rate) in tapes.items()
    }
    for device in devices.values():
        stack.callback(device.close)
    return devices


def _boards(stack: ExitStack, count: int) -> dict[str, Device]:
    devices = {f"ecg{n}": Device(record_tape("emi12", _TAPE_SECONDS, 1000)) for n in range(count)}
    for device in devices.values():
        stack.callback(device.close)
    return devices


def one_bed() -> None:
    print("CPU for one bed: EMI12 at 1 kHz, CSM and MED-EKG; recording, beats and one client")
    with ExitStack() as stack:
        devices, relayed = bed_devices(stack), list(bed_devices(stack).values())
        baseline = stack.enter_context(relay("lsl", relayed))
        for device in relayed:
            stack.callback(lsl_inlet(baseline, device).close_stream)
        process = stack.enter_context(daemon(devices))
        stack.enter_context(draining([process.connect("*.samples", "*.values", "*.beat")]))
        stack.enter_context(playing(list(devices.values())))
        stack.enter_context(playing(relayed, handshake=False))
        time.sleep(_WARM_UP)
        before = baseline.cpu_seconds()
        ours = process.cpu_share(1.5 * _SECONDS)
        theirs = (baseline.cpu_seconds() - before) / (1.5 * _SECONDS)
    print(f"  daemon {ours:.1%} of a core, relay {theirs:.1%}: {ours / theirs:.2f}x (target 3)")


class _Line(msgspec.Struct):
    type: str
    data: list[msgspec.Raw] = []


def many_boards() -> None:
    print("EMI12 boards at 1 kHz, recording, one client on all samples (target: no loss at 32)")
    for count in (1, 4, 16, 32, 64):
        with ExitStack() as stack:
            devices = _boards(stack, count)
            process = stack.enter_context(daemon(devices))
            client = process.connect("*.samples", "*.gap")
            with draining([client], keep=True) as received:
                with playing(list(devices.values())):
                    time.sleep(_WARM_UP)
                    share = process.cpu_share(_SECONDS)
                time.sleep(1)
                with process.connect() as asker, asker.makefile("rwb", buffering=0) as lines:
                    lines.write(b'{"op":"status"}\n')
                    status = msgspec.json.decode([lines.readline() for _ in range(2)][1])
                stream = b"".join(received)
            memory = process.memory_mb()
        sent = sum(device.rows_sent for device in devices.values())
        messages = msgspec.json.Decoder(_Line).decode_lines(stream)
        lost = sent - sum(len(message.data) for message in messages)
        recorder = status["sinks"]["record"]["details"]
        print(
            f"  {count:>2} boards: {share:5.1%} of a core, {share / count:.2%} each, "
            f"{memory:.0f} MB; "
            f"of {sent} samples, {lost} lost to the client and "
            f"{recorder['lost_samples']} to the recording, which lost "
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
