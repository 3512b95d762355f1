"""The slots on a filesystem that, like FAT, keeps whatever part of a file was written."""

import shutil
from pathlib import Path

import pytest

from edge.slots import Slots
from protocol.packing import seal

OLDEST, OLD, NEW = (seal(name * 20) for name in (b"oldest", b"old", b"new"))
GOLDEN = Path(__file__).parent.parent / "golden"


@pytest.fixture(autouse=True)
def flash(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def boot(refuse=None):
    started = []

    def start(image):
        if image == refuse:
            raise ValueError
        started.append(image)

    return Slots(start), started


def install(*images):
    slots, _ = boot()
    for image in images:
        slots.commit(image)
    return slots


def test_updates_and_rollbacks_take_turns_at_the_slots():
    assert install(OLDEST).states == ["active", "empty"]
    assert install(OLD).states == ["standby", "active"]
    assert install(NEW, OLD).states == ["standby", "active"]
    slots, started = boot()
    assert (started, slots.read(0)) == ([OLD], NEW)


def test_the_active_plan_again_keeps_the_one_that_stands_by():
    assert install(OLD, NEW, NEW).ids == [OLD[-4:], NEW[-4:]]


def test_a_write_cut_at_any_byte_or_with_any_bit_flipped_leaves_the_old_plan():
    install(OLDEST, OLD, NEW)
    whole = Path("plan.a").read_bytes()
    flipped = [whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :] for at in range(len(whole))]
    for data in [whole[:size] for size in range(len(whole))] + flipped:
        Path("plan.a").write_bytes(data)
        slots, started = boot()
        assert (started, slots.states) == ([OLD], ["damaged", "active"])


def test_a_plan_that_no_longer_loads_gives_way_and_is_replaced_first():
    install(OLDEST, OLD)
    slots, started = boot(refuse=OLD)
    assert (started, slots.states) == ([OLDEST], ["active", "refused"])
    slots.commit(NEW)
    slots, started = boot()
    assert (started, slots.read(0)) == ([NEW], OLDEST)


def test_version_1_slots_still_boot():
    for name in ("plan.a", "plan.b"):
        shutil.copy(GOLDEN / f"slot-v1-{name}", name)
    slots, started = boot()
    assert (started, slots.states, slots.read(1)) == ([NEW], ["active", "standby"], OLD)
