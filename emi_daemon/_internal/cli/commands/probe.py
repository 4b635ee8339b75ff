"""`emictl probe`"""

import argparse
import asyncio
import json
import sys
from collections.abc import Callable, Coroutine, Sequence
from pathlib import Path
from typing import Any

from emi_daemon._internal import plugins
from emi_daemon._internal.cli.commands import show
from emi_daemon._internal.cli.commands.listen_only import add_config_option, is_listen_only
from emi_daemon._internal.common.port_addresses import port_identity, typed_address
from emi_daemon._internal.common.text import printable
from emi_daemon._internal.deployment.questions import agrees
from emi_daemon._internal.devices.listing import find_ports
from emi_daemon._internal.devices.probe import Finding, Probe, candidates

_WARNING = (
    "Some devices speak only when asked. Asking sends them every adapter's requests, which could "
    "harm a device of another kind, such as an infusion pump. Agree only for a port whose cable "
    "you have followed to its device."
)
_LISTEN_ONLY = "no device was heard. The config sets this port to listen_only, so nothing was sent"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_options(parser)
    add_config_option(parser)
    parser.add_argument("--json", action="store_true", help="print a JSON list, and ask nothing")


def add_port_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ports", nargs="*", metavar="PORT", help="default: every serial port")
    parser.add_argument(
        "--send",
        action="store_true",
        help="transmit requests on the ports where listening finds nothing; name the ports, "
        "unless you know what is on each",
    )


def run(args: argparse.Namespace) -> int:
    may_ask_user = not args.json and sys.stdin.isatty()
    findings = probe(args.ports, args.send, may_ask_user, args.config)
    if args.json:
        print(json.dumps([_as_json(finding) for finding in findings], indent=2))
    else:
        print_findings(findings)
    return int(bool(args.ports) and any(f.problem and not f.is_busy for f in findings))


def probe(
    ports: Sequence[str], may_send: bool, may_ask_user: bool, config_path: Path | None
) -> list[Finding]:
    """Listen on the ports, and transmit on those that the user and the config allow."""
    choices = candidates(plugins.loadable_adapters())
    names = ports or [port["port"] for port in find_ports()]
    addresses = {port_identity(address): address for address in map(typed_address, names)}
    probes = [Probe(address, choices) for address in addresses.values()]
    _on_each(probes, Probe.listen, "Listening on")
    unknown = []
    for each, address in zip(probes, addresses.values(), strict=True):
        if each.finding.found or each.finding.problem:
            continue
        if (may_send or may_ask_user) and is_listen_only(address, config_path):
            each.finding.problem = _LISTEN_ONLY
        else:
            unknown.append(each)
    if unknown and may_ask_user and not may_send:
        print(_WARNING)
        unknown = [each for each in unknown if agrees(_question(each.finding), default=False)]
    if may_send or may_ask_user:
        _on_each(unknown, Probe.ask, "Asking on")
    return [each.finding for each in probes]


def print_findings(findings: Sequence[Finding]) -> None:
    if not findings:
        print("No serial ports. Plug a device in, or try 'emictl simulate csm'.")
    for finding in findings:
        words = _in_words(finding)
        names_port = words.startswith(f"{finding.port} ")
        print(printable(words if names_port else f"{finding.port}: {words}"))


def _on_each(
    probes: Sequence[Probe], step: Callable[[Probe], Coroutine[Any, Any, None]], doing: str
) -> None:
    async def together() -> None:
        await asyncio.gather(*map(step, probes))

    if probes:
        print(f"{doing} {len(probes)} port{'s' * (len(probes) > 1)}...", file=sys.stderr)
        asyncio.run(together())


def _question(finding: Finding) -> str:
    heard = "Unknown bytes come from" if finding.received_bytes else "Nothing comes from"
    return printable(f"{heard} {finding.port}. Send requests to it?")


def _in_words(finding: Finding) -> str:
    if found := finding.found:
        keys = show.pairs(
            {"protocol": found.protocol, "baud": found.settings.baud} | found.changed_settings
        )
        return f"{found.adapter.title} ({keys})"
    if finding.problem:
        return finding.problem
    if finding.received_bytes:
        heard = f"{finding.received_bytes} bytes came, but no adapter understands them"
    else:
        heard = "no answer; check the power and the cable" if finding.has_sent else "silent"
    hint = "" if finding.has_sent else "; --send finds devices that speak only when asked"
    return heard + hint


def _as_json(finding: Finding) -> dict[str, Any]:
    found = finding.found
    return {
        "port": finding.port,
        "protocol": found and found.protocol,
        "baud": found and found.settings.baud,
        "settings": found.changed_settings if found else {},
        "identity": finding.identity,
        "busy": finding.is_busy,
        "sent": finding.has_sent,
        "note": _in_words(finding),
    }
