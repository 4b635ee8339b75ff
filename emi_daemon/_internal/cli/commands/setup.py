"""`emictl setup`"""

import argparse
import grp
import os
import socket
import sys

from emi_daemon._internal.cli.commands.install import add_root_option
from emi_daemon._internal.cli.commands.probe import add_port_options, print_findings, probe
from emi_daemon._internal.common.text import printable
from emi_daemon._internal.config.loading import NAME
from emi_daemon._internal.deployment import port_names, service_files
from emi_daemon._internal.deployment.first_data import show_first_data
from emi_daemon._internal.deployment.questions import agrees, ask
from emi_daemon._internal.deployment.site_file import SiteFile
from emi_daemon._internal.deployment.system import CONFIG, SERVICE, System
from emi_daemon._internal.devices.probe import Finding
from emi_daemon.errors import EmiError

_NETWORK = "/etc/systemd/system/emi-daemon.service.d/network.conf"
_SLEEP_TARGETS = ("sleep.target", "suspend.target", "hibernate.target")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_options(parser)
    parser.add_argument("--bed", metavar="NAME", help="the bed's name (default: ask)")
    parser.add_argument(
        "--yes",
        action="store_true",
        help="take the default answers; this does not agree to transmit on any port",
    )
    add_root_option(parser)


def run(args: argparse.Namespace) -> int:
    system = System(args.root)
    system.check("emictl setup")
    if not (system.root or service_files.is_installed(system)):
        raise EmiError("the service is not installed; run: sudo emictl install")
    site = SiteFile(system)
    for name in port_names.tie_ambiguous_names(system):
        print(f"Another cable has the serial number of {name}'s: keep {name} in its socket.")
    may_ask_user = not args.yes and sys.stdin.isatty()
    config_path = None if site.is_new else system.path(CONFIG)
    findings = probe(args.ports, args.send, may_ask_user, config_path)
    print_findings([each for each in findings if not site.device_on(each.port)])
    rules = [rule for each in findings if (rule := _add_device(site, each, args.yes))]
    if not site.devices:
        raise EmiError(
            "no device was found, and nothing was changed. For one that speaks only when asked, "
            "run: sudo emictl setup --send PORT"
        )
    if args.bed is not None:
        site.set_bed(args.bed)
    elif site.is_new:
        site.set_bed(ask("What is this bed called?", socket.gethostname(), args.yes))
    user = _user_to_add(site, args.yes)
    stays_awake = site.is_new and agrees(
        "Keep this PC from sleeping? Asleep, it records nothing.", True, args.yes
    )
    site.check()

    needs_network = site.needs_network() and not system.path(_NETWORK).exists()
    if needs_restart := site.is_changed or needs_network:
        system.confirm_interruption(is_agreed=False)
    port_names.add_rules(system, rules)
    site.save()
    print(f"{system.path(CONFIG)} {'is written' if site.is_changed else 'stays as it is'}.")
    if needs_network:
        system.write(_NETWORK, service_files.shipped("network.conf"))
        system.run("systemctl", "daemon-reload")
    if stays_awake:
        system.run("systemctl", "mask", *_SLEEP_TARGETS)
    if user:
        system.run("usermod", "--append", "--groups", SERVICE, user)
        print(f"{user} can use the viewer and emictl after logging in again.")
    return 0 if system.root else _start(system, needs_restart)


def _add_device(site: SiteFile, finding: Finding, takes_defaults: bool) -> str | None:
    """Add a device that was found and is new. Returns the udev rule that its port needs."""
    if not (found := finding.found) or site.device_on(finding.port):
        return None
    for name in site.absent_devices(found.protocol):
        question = f"{name} is not on its port. Is it the device on {finding.port}?"
        if agrees(printable(question), default=False, takes_default=takes_defaults):
            named = port_names.name_port(finding.port, name)
            site.move_device(name, named.port)
            return named.rule
    wanted = site.free_name(found.adapter.device_name or found.protocol)
    while True:
        name = ask(f"A name for the {found.adapter.title}?", wanted, takes_defaults)
        if takes_defaults or (NAME.fullmatch(name) and name == site.free_name(name)):
            break
        print("Use a name that is not taken, of up to 32 letters, digits, - and _.")
    named = port_names.name_port(finding.port, name)
    keys = {"protocol": found.protocol, "port": named.port, **found.changed_settings}
    # It sent data unasked, though it is a kind that is asked: another system does the asking.
    is_asked = found.adapter.host is not found.adapter.listener
    if is_asked and found.adapter.may_share_line and not finding.has_sent:
        question = "It is already sending. Does another system ask it, so that we only listen?"
        if agrees(question, default=True, takes_default=takes_defaults):
            keys["listen_only"] = True
            print(f"{name} is only listened to. To start it ourselves, delete its listen_only.")
    site.add_device(name, keys)
    if named.follows_socket:
        print(f"The cable of {name} has no serial number of its own: keep it in this socket.")
    return named.rule


def _user_to_add(site: SiteFile, takes_defaults: bool) -> str | None:
    """Ask who may watch and read. Returns the user who is to join the service's group."""
    user = os.environ.get("SUDO_USER", "root")
    try:
        is_outside = user != "root" and user not in grp.getgrnam(SERVICE).gr_mem
    except KeyError:
        is_outside = False
    question = f"Add {user} to the group {SERVICE}, which may watch and control the recording?"
    joins = is_outside and agrees(question, default=True, takes_default=takes_defaults)
    # A running site's privacy is not loosened by a default.
    if (recorders := site.undecided_recorders()) and (site.is_new or not takes_defaults):
        question = f"May the group {SERVICE} read the recordings?"
        may_read = agrees(question, default=site.is_new, takes_default=takes_defaults)
        for recorder in recorders if may_read or site.is_new else []:
            recorder["group_readable"] = may_read
    return user if joins else None


def _start(system: System, needs_restart: bool) -> int:
    system.run("systemctl", "enable", SERVICE)
    try:
        system.run("systemctl", "restart" if needs_restart else "start", SERVICE)
    except EmiError as error:
        print(error)
    if not show_first_data(system):
        print("Not all is well. The service keeps trying; see 'emictl status'.")
        return 1
    print("Recording. Begin a session with 'emictl session STUDY-CODE'; watch with 'emictl view'.")
    return 0
