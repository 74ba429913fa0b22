import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import censel


@pytest.fixture(scope="session")
def python_command():
    """The command that runs some code in a new interpreter, on the censel under test."""

    def command(code):
        home = f"import sys; sys.path.append({str(Path(censel.__file__).parents[1])!r})\n"
        return [sys.executable, "-P", "-c", home + textwrap.dedent(code)]

    return command


@pytest.fixture(scope="session")
def run_python(python_command):
    """Run code in a new interpreter, and return the lines that it prints."""

    def run(code):
        done = subprocess.run(python_command(code), capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    return run
