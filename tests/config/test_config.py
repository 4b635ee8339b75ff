import os
import subprocess
from contextlib import closing
from dataclasses import replace

import pytest
from pydantic import Field

from emi_daemon._internal import plugins
from emi_daemon._internal.common.validation import ConfigError, parse_options, validated
from emi_daemon._internal.config import load_config
from emi_daemon._internal.plugins import load_adapter
from emi_daemon._internal.simulator.pty import Pty
from protocols import Settings
from tests.support.bed import BIN
from tests.support.data import REPOSITORY

ECG = '[devices.ecg]\nprotocol = "emi12"\nport = "/dev/ttyUSB0"\n'
RECORD = '[sinks.r]\ntype = "mcap"\ndirectory = "r"\n'


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "site.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path)

    return load


def test_a_device_needs_only_protocol_and_port(load):
    settings = load(ECG).devices["ecg"].settings
    assert (settings.baud, settings.rate, settings.leads) == (230400, 500, 12)
    assert load(ECG + "baud = 115200").devices["ecg"].settings.rate == 200


def test_relative_paths_start_at_the_files_folder(load, tmp_path):
    config = load(ECG.replace("/dev/", "") + '[sinks.r]\ntype = "MCAP"\ndirectory = "out"')
    assert config.devices["ecg"].port == tmp_path / "ttyUSB0"
    assert config.directories() == [tmp_path / "out"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_files_from_other_editors(load, encoding, line_end):
    text = '[site]\nbed = "Süd"\n' + ECG.replace("emi12", "EMI12")
    config = load(text.replace("\n", line_end).encode(encoding))
    assert (config.site.bed, config.devices["ecg"].protocol) == ("Süd", "emi12")


def test_a_legacy_code_page_passes_in_a_comment_and_is_never_guessed_in_a_value(load):
    assert load((ECG + "# 2.63 µV").encode("cp1252")).devices
    with pytest.raises(ConfigError, match="line 2 is not UTF-8"):
        load(('[site]\nbed = "Süd"\n' + ECG).encode("cp1252"))


@pytest.mark.parametrize(
    "text, expected",
    [
        (ECG + "baudrate = 1", "did you mean 'baud'?"),
        (ECG + "sample_rate = 1", "did you mean 'rate'?"),
        (ECG + '[sinks.r]\ntype = "mcap"\ndirectory = "r"\nzzz = 1', "unknown key; choose from"),
        (ECG + RECORD + "rate = 100", "sinks.r.rate: unknown key here; should it be below"),
        (ECG + RECORD + "listen_only = true", "should it be below [devices.NAME]"),
        (RECORD + ECG + "keep_days = 30", "should it be below [sinks.NAME]"),
        (ECG + 'bed = "or-3"', "should it be below [site]"),
        ('bed = "or-3"\n' + ECG, "bed: unknown key here; should it be below [site]"),
        (ECG + '[devices.b]\nprotocol = "csm"\nport = "b"\nleads = 3', "b.leads: unknown key"),
        (ECG + "rate = 100\nrate = 200", "this key is already in the table"),
        (
            ECG.replace("emi12", "ge-s5") + '[sinks.l]\ntype = "lsl"\nwaveforms = "leads"',
            "did you mean 'waveform'?",
        ),
        (ECG + ECG, "this table is already in the file"),
        (ECG.replace('emi12"', "emi12"), "the closing quote is missing"),
        (ECG + "rate 500", "write key = value"),
        (ECG + "buad = 1", "devices.ecg.buad: unknown key; did you mean 'baud'?"),
        (
            ECG.replace("emi12", "emi21"),
            "protocol: unknown protocol 'emi21'; did you mean 'emi12'?",
        ),
        (ECG.replace("emi12", "x"), "choose from csm, emi12, "),
        (
            ECG + ECG.replace("ecg", "b"),
            "devices.b.port: /dev/ttyUSB0 is already the port of 'ecg'",
        ),
        (ECG + "baud = 115200\nrate = 500", "devices.ecg.rate: 115200 baud cannot carry 500 Hz"),
        (ECG + "rate = 250", "devices.ecg.rate: must be 100, 200, 500 or 1000, not 250"),
        (ECG + "baud = 9600", "devices.ecg.baud: must be 38400,"),
        (ECG + 'rate = "500"', "without quotes"),
        (ECG.replace("emi12", "csm") + 'crc_start = "0xFFFF"', "without quotes"),
        (ECG + "ecm_threshold = true", "must be a number"),
        (ECG + "microvolts_per_count = nan", "finite"),
        (ECG + 'filter = "sharp"', "devices.ecg.filter:"),
        (ECG.replace("ecg", "daemon"), "devices.daemon: the name 'daemon' is reserved"),
        (ECG.replace("ecg", "bed.ecg"), "devices.bed: unusable name"),
        (ECG.replace("ecg", '"e*g"'), "devices.e*g: unusable name"),
        (ECG.replace("devices", "device"), "device: unknown section; did you mean 'devices'?"),
        (ECG.replace("[devices.ecg]", "[[devices]]"), "devices: must be a table"),
        (ECG.replace("/dev/ttyUSB0", "COM3"), "COM3 is a Windows name"),
        (ECG.replace("/dev/ttyUSB0", ""), "devices.ecg.port: must be a path"),
        ('[devices.ecg]\nprotocol = "csm"', "devices.ecg.port: missing"),
        ("", "devices: there are none"),
        (ECG + '[sinks.r]\ntype = "mcpa"', "sinks.r.type: unknown sink type 'mcpa'; did you mean"),
        (ECG + '[socket]\ngroup = "no-such-group"', "socket.group: there is no group"),
        (ECG + f'[socket]\npath = "/{"x" * 120}"', "too long for a Unix socket"),
        (ECG.replace('"emi12"', "emi12"), "put text in quotes"),
        (ECG.replace('"emi12"', "\u201cemi12\u201d"), "plain quotes"),
        (f"```toml\n{ECG}```", "delete the lines with ```"),
        (ECG + "rate = 500 Hz", "without a unit"),
    ],
)
def test_a_mistake_is_one_line_with_the_key_and_the_fix(load, text, expected):
    with pytest.raises(ConfigError) as error:
        load(text)
    [line] = str(error.value).splitlines()
    assert expected in line


def test_two_names_for_one_port_are_one_port(load, tmp_path):
    (tmp_path / "link").symlink_to("/dev/ttyUSB0")
    with pytest.raises(ConfigError, match="already the port of 'ecg'"):
        load(ECG + '[devices.b]\nprotocol = "csm"\nport = "link"')


def check(path):
    command = [BIN / "emi-daemon", "--config", path, "--check"]
    return subprocess.run(command, capture_output=True, text=True)


def test_check_reports_every_mistake_without_a_traceback(tmp_path):
    (tmp_path / "site.toml").write_text(ECG + "rate = 1\nlaeds = 3\n[site]\nbde = 1")
    result = check(tmp_path / "site.toml")
    keys = [line.split(": ")[2] for line in result.stderr.splitlines()]
    assert (result.returncode, keys) == (1, ["site.bde", "devices.ecg.rate", "devices.ecg.laeds"])
    assert "No such file" in check(tmp_path / "absent.toml").stderr


@pytest.mark.parametrize(
    "path", sorted((REPOSITORY / "config").glob("*.toml")), ids=lambda p: p.name
)
def test_the_examples_are_valid(path):
    result = check(path)
    assert (result.returncode, "is valid" in result.stdout) == (0, True), result.stderr


def test_a_key_that_is_there_already_is_not_suggested(load):
    with pytest.raises(ConfigError, match="prot: unknown key; did you mean 'port'"):
        load(ECG.replace("port =", "prot ="))


def many(line, count):
    return "".join(line.format(number) + "\n" for number in range(count))


ABSURD = {
    "a long number": (ECG + "rate = " + "9" * 5000, "line 4 has a number"),
    "a long hex number": (ECG + "rate = 0x" + "f" * 5000, "line 4 has a number"),
    "a long dotted key": (ECG + "a." * 3000 + "a = 1", "line 4 has a key of more than 16 parts"),
    "a key of quoted parts": (ECG + "'#' . \"#\"." * 1500 + "a = 1", "line 4 has a key"),
    "a long header": ('x = """\n#"""\n[' + "a." * 3000 + "a]", "line 3 has a key"),
    "nested arrays": (ECG + "rate = " + "[\n" * 300 + "]" * 300, "line 20 is nested"),
    "nested tables": (ECG + "rate = " + "{a=" * 5000, "line 4 is nested"),
    "many tables": (many("[t{}.a.a]", 50000), "too large"),
    "carriage returns": ("\r" * 1000000, "too large"),
    "open quotes": (ECG + 'x = "' + '\\"' * 30000, "not valid TOML"),
    "a huge file": ("#" * 2000000, "too large"),
    "a long value": (ECG + f'rate = "{"x" * 60000}"', "rate: must be 100, 200"),
    "a long list": (ECG + f"rate = [{'1,' * 20000}]", "rate: must be 100, 200"),
    "a long name": (ECG.replace("emi12", "x" * 60000), "choose from csm"),
    "a long quoted key": (ECG + f'"{"x" * 60000}" = 1', "unknown key"),
    "a long key twice": (f'["{"at line 9 " * 2000}"]\n' * 2, "twice (at line 2"),
    "a key of two lines": (ECG + '"a\\nb" = 1', "devices.ecg.a\\nb: unknown key"),
}


@pytest.mark.parametrize("name", ABSURD)
def test_an_absurd_file_gives_one_short_line(load, name):
    text, expected = ABSURD[name]
    with pytest.raises(ConfigError) as error:
        load(text)
    [line] = str(error.value).splitlines()
    assert expected in line
    assert len(line) < 600


def test_strings_and_comments_may_hold_what_keys_and_numbers_may_not(load):
    odd = "a." * 20 + "[" * 20 + "9" * 200
    text = f"# {odd}\n" * 1000 + ECG.replace('"/dev/ttyUSB0"', f"'''\n/{odd}'''")
    assert load(text).devices["ecg"].port.name == odd


@pytest.mark.parametrize(
    "text", [ECG + many("k{} = 1", 5000), many("[s{}]", 5000), many("[devices.d{}]", 3000)], ids=len
)
def test_a_flood_of_mistakes_is_cut_short(load, text):
    with pytest.raises(ConfigError) as error:
        load(text)
    lines = str(error.value).splitlines()
    assert len(lines) == 51
    assert "there are more mistakes" in lines[-1]


def test_an_absurd_option_is_a_mistake_in_its_key():
    options = parse_options(["rate=" + "9" * 5000])
    with pytest.raises(ConfigError, match=r"^rate: must be 100, .{,150}$"):
        validated(load_adapter("emi12").settings, options)


def test_a_config_may_come_through_a_pipe():
    command = [BIN / "emi-daemon", "--config", "/dev/stdin", "--check"]
    assert "is valid" in subprocess.run(command, input=ECG, capture_output=True, text=True).stdout


def test_a_silent_pipe_and_a_serial_port_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("emi_daemon._internal.config.file._PIPE_SECONDS", 0.1)
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ConfigError, match="this pipe did not deliver"):
        load_config(tmp_path / "pipe")
    with closing(Pty(None)) as pty, pytest.raises(ConfigError, match="this is a device"):
        load_config(pty.path)


@pytest.mark.parametrize("key", ["credentials", "tls_ca", "tls_cert"])
def test_a_pipe_is_refused_as_a_file_that_the_config_names(load, tmp_path, key):
    os.mkfifo(tmp_path / "pipe")
    sinks = '[sinks.r]\ntype = "mcap"\ndirectory = "r"\n[sinks.w]\ntype = "nats"\n'
    with pytest.raises(ConfigError, match=f"{key} must name a file, not"):
        load(f'{ECG}{sinks}url = "nats://127.0.0.1:1"\n{key} = "pipe"')


class WithAlias(Settings):
    baud: int = 9600
    bed_number: str = Field("", alias="bed")


class WithAnyKey(Settings, extra="allow"):
    baud: int = 9600


@pytest.mark.parametrize("settings", [WithAlias, WithAnyKey])
def test_a_key_that_an_adapter_takes_is_never_called_misplaced(load, monkeypatch, settings):
    adapter = replace(load_adapter("csm"), settings=settings)
    monkeypatch.setattr(plugins, "load_adapter", lambda _: adapter)
    device = load(ECG + 'bed = "7"').devices["ecg"]
    assert device.settings.model_dump(by_alias=True)["bed"] == "7"
