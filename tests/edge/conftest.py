import json
import subprocess
from pathlib import Path

import msgpack
import pytest

HERE = Path(__file__).parent


@pytest.fixture
def on_micropython(micropython, tmp_path):
    """Runs cases of [image, counts, restart, first tick] through drive.py, with the heap locked."""

    def run(cases, kernel):
        (tmp_path / "cases").write_bytes(msgpack.packb(cases))
        command = [micropython, "-X", "heapsize=64M", HERE / "drive.py", tmp_path / "cases", kernel]
        done = subprocess.run(command, cwd=HERE.parents[1], capture_output=True, text=True, timeout=300, check=False)
        assert done.returncode == 0, done.stderr + done.stdout[-500:]
        return [json.loads(line) for line in done.stdout.splitlines()]

    return run
