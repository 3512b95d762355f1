"""The pytest plugin: fixtures that give simulated boards. `docs/testing-firmware.md` shows their use."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from firmware_sim import Board


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("edgecusum").addoption(
        "--sim-runtime",
        choices=("micropython", "cpython"),
        help="what simulated boards run on (default: MicroPython if it is installed)",
    )


@pytest.fixture
def make_board(request: pytest.FixtureRequest) -> Iterator[Callable[..., "Board"]]:
    """Makes simulated boards from the arguments of `firmware_sim.Board`, and closes them after the test."""
    from firmware_sim import Board

    with contextlib.ExitStack() as stack:

        def make(**options: Any) -> Board:
            return stack.enter_context(Board(**{"runtime": request.config.getoption("--sim-runtime"), **options}))

        yield make


@pytest.fixture
def board(make_board: Callable[..., "Board"]) -> "Board":
    """A blank simulated MicroPython board in virtual time. `board.start("main.py")` runs your firmware on it."""
    return make_board()
