"""Abbreviated options. `make compatibility` compares all of them with the release's."""

import pytest

from emi_daemon._internal.cli import daemon, emictl
from emi_daemon._internal.cli.parser import Parser


def parsed(line):
    program, *words = line.split()
    if program == "emi-daemon":
        return vars(daemon._parser().parse_args(words))
    [command] = (word for word in words if word in emictl._COMMANDS)
    return vars(emictl._parser(command).parse_args(emictl._with_known_command(words)))


@pytest.mark.parametrize(
    ("line", "short", "full"),
    [
        ("emi-daemon {}", "--de", "--demo"),
        ("emictl {} x status", "--s", "--socket"),
        ("emictl print x {} P-1", "--s", "--subject"),
        ("emictl export x --format csv {}=P-1", "--s", "--subject"),
        ("emictl decode x --protocol csm {} a=1", "--se", "--set"),
        ("emictl decode x --protocol csm {} 2026-03-01", "--sta", "--start-time"),
        ("emictl service emi12-channel-test x {} 9600", "--b", "--baud"),
    ],
)
def test_an_abbreviation_means_what_it_did_in_the_release(line, short, full):
    assert parsed(line.format(short)) == parsed(line.format(full))


def test_a_future_option_takes_no_abbreviation_and_must_be_written_in_full(capsys):
    parser = Parser("emictl print")
    for option in ("--page", "--paper", "--colour"):
        parser.add_argument(option)
    args = parser.parse_args(["--pa", "a4", "--page", "2"])
    assert (args.paper, args.page) == ("a4", "2")
    with pytest.raises(SystemExit, match="2"):
        parser.parse_args(["--col", "red"])
    assert "unrecognized arguments: --col" in capsys.readouterr().err
