import json
import subprocess
import sys
from pathlib import Path

import pytest

from skopt_async._cli.main import main


class Shell:
    """Runs commands in a folder of its own. The studies are in another, `work`."""

    def __init__(self, capsys):
        self._capsys = capsys

    def write(self, name, content):
        path = Path("work", name)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def __call__(self, line, status=0):
        """Run a command in this process, and return what it printed."""
        found = main(line.split())
        out, self.err = self._capsys.readouterr()
        assert found == status, self.err
        return out

    def refuses(self, line):
        self(line, 2)
        assert self.err.count("\n") == 1, self.err
        return self.err

    def status(self, name="s.toml"):
        return json.loads(self(f"status work/{name} --json"))

    def ask(self, n=1):
        return [*map(json.loads, self(f"ask work/s.toml -n {n}").splitlines())]

    def start(self, line, **options):
        command = [sys.executable, "-m", "skopt_async", *line.split()]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        return subprocess.Popen(command, **options)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    Path("work").mkdir()
    return Shell(capsys)
