import json
import shlex

import pytest

from tcelang.cli.main import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder. Gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def result_of(command):
    """The JSON of a command that must succeed."""

    def run(line):
        status, output, errors = command(f"{line} --json -")
        assert status == 0, errors
        return json.loads(output)

    return run
