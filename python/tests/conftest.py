import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def project():
    return Path(__file__).parents[2]


@pytest.fixture
def command():
    """Runs the package's command. With --json, it gives the object."""

    def run(line, status=0):
        program = [sys.executable, "-m", "gridwave"]
        done = subprocess.run([*program, *line.split()], capture_output=True, check=False)
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout) if "--json" in line else done.stdout.decode()

    return run
