"""The commands that a Pi Zero needs, in an environment that holds only pyserial, msgpack and us."""

import importlib.util
import json
import shutil
import subprocess
import sysconfig
import venv
from pathlib import Path

import pytest

PACKAGES = ("serial", "msgpack", "protocol", "edge", "planner", "firmware_sim", "edgecusum")


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("light")
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    for package in PACKAGES:
        shutil.copytree(Path(importlib.util.find_spec(package).origin).parent, site / package)
    return folder / "bin" / "python"


@pytest.fixture
def light(python, tmp_path):
    def run(*args, **options):
        command = [python, "-I", "-m", "edgecusum", *args]
        return subprocess.run(command, capture_output=True, cwd=tmp_path, timeout=120, **options)

    return run


def test_run(light, pump, lines):
    flags = "--state", "state", "--record", "log.csv", "--log", "events.jsonl", "--exec", "true", "--json"
    result = light("run", pump, "--port", "-", *flags, input=lines(l=30), check=True)
    assert [json.loads(line)["event"] for line in result.stdout.splitlines()] == ["alarm", "summary"]


def test_flash_status_and_monitor(light, python, new_board, service, pump, plan, lines, tmp_path):
    board = new_board("well")
    board.start()
    board.plug()
    light("flash", pump, "--port", board.link, check=True)
    assert json.loads(light("status", "--port", board.link, "--json").stdout)["plan"] == plan.id
    board.write(lines(l=30))
    monitor = service("monitor", "--port", board.link, python=python, cwd=tmp_path)
    monitor.expect("alarm", fault="leak")
    assert monitor.stop()["alarms"] == 1


@pytest.mark.parametrize(
    ("flag", "value", "package"), [("--mqtt", "127.0.0.1", "paho-mqtt"), ("--gpio", "17", "gpiozero")]
)
def test_an_output_that_needs_more_names_the_package(flag, value, package, light, pump):
    result = light("run", pump, "--port", "-", flag, value, input=b"")
    assert result.returncode == 1
    assert f"pip install {package}".encode() in result.stderr


def test_planning_names_its_package(light):
    result = light("plan", Path(__file__).parents[3] / "examples" / "pump.toml", "-o", "pump.plan")
    assert result.returncode == 1
    assert b"pip install" in result.stderr
