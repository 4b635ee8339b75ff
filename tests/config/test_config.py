import subprocess

import pytest

from emi_daemon._internal.common.validation import ConfigError
from emi_daemon._internal.config import load_config
from tests.support.bed import BIN
from tests.support.data import REPOSITORY

ECG = '[devices.ecg]\nprotocol = "emi12"\nport = "/dev/ttyUSB0"\n'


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
        (ECG + '[sinks.r]\ntype = "mcap"\ndirectory = "r"\nrate = 1', "unknown key; choose from"),
        (ECG + "buad = 1", "devices.ecg.buad: unknown key; did you mean 'baud'?"),
        (
            ECG.replace("emi12", "emi21"),
            "protocol: unknown protocol 'emi21'; did you mean 'emi12'?",
        ),
        (ECG.replace("emi12", "x"), "choose from csm, emi12, medekg"),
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
