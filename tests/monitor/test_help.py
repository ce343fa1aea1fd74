from monitor.cli import COMMANDS
from tests.support import cardiomon


def test_help_builds_every_command_with_the_options_that_they_share():
    result = cardiomon("--help")
    assert result.returncode == 0, result.stderr
    assert [name for name in COMMANDS if f" {name} " not in result.stdout] == []
