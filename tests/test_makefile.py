"""`make install`, with a stand-in for Python that notes what it is asked to do."""

import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(
    not shutil.which("make") or sys.platform != "linux", reason="needs make on Linux"
)

MAKE = ["env", "-u", "MAKEFLAGS", "-u", "TORCH", "-u", "VENV", "make"]  # without an outer make's variables
PYTHON = """#!/bin/sh
echo "$@" >> asked
if [ "$2" = venv ]; then mkdir -p "$3/bin" && cp "$0" "$3/bin/python"; fi
"""


def test_torch_chooses_the_build_and_another_choice_installs_again(root, tmp_path):
    for name in ("Makefile", "pyproject.toml", "requirements.lock"):
        shutil.copy(root / name, tmp_path)
    (tmp_path / "python").write_text(PYTHON)
    (tmp_path / "python").chmod(0o755)

    def install(*options):
        (tmp_path / "asked").write_text("")
        command = [*MAKE, "install", "PYTHON=./python", *options]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        pip = [line for line in (tmp_path / "asked").read_text().splitlines() if "pip install" in line]
        return "".join(pip) if done.returncode == 0 else done.stdout

    assert install().endswith("--editable .[cluster,dev]")
    (version,) = (
        line for line in (root / "requirements.lock").read_text().split() if line.startswith("torch==")
    )
    for build in ("cu126", "cpu", "cu126"):
        assert install(f"TORCH={build}").endswith(f"/whl/{build} {version}+{build}")
        assert install(f"TORCH={build}") == install() == ""
    assert "TORCH must be" in install("TORCH=12.6")


def test_a_named_environment_that_is_ready_is_not_installed_again(root, tmp_path):
    (tmp_path / "bin").mkdir()

    def planned():
        command = [*MAKE, "-n", "paper-figures", f"VENV={tmp_path}"]
        return subprocess.run(command, cwd=root, capture_output=True, text=True, check=True).stdout

    assert "pip install" in planned()
    (tmp_path / "bin" / "benchmark").touch()
    assert "pip install" not in planned()


def test_a_python_without_locked_wheels_is_refused_with_the_versions_that_work(root, tmp_path):
    python = tmp_path / "python"
    python.write_text(f'#!/bin/sh\nexec {sys.executable} -c "import sys; sys.version_info = (3, 15); $2"\n')
    python.chmod(0o755)
    command = [*MAKE, "install", f"PYTHON={python}", f"VENV={tmp_path / 'venv'}"]
    assert "Python 3.11 to 3.14" in subprocess.run(command, cwd=root, capture_output=True, text=True).stderr
