"""The schedule's random generator, which is a function of the seed and the tick."""

import numpy as np
import pytest
from scipy import stats

from edge import kernel as k
from edge.detector import Detector
from protocol.image import Image
from tests.edge.images import ramp_image

EPOCH = 1 << 20
UNLIKELY = 1e-4


def draws(seed, epoch, stream=0):
    """A whole epoch's. The kernel's arithmetic works on NumPy arrays as it stands."""
    detector = Detector(Image(ramp_image(seed=seed)), len)
    detector.seek(epoch * EPOCH, 0, 1)
    memory = list(detector._m)
    memory[k.CLOCK] += np.arange(EPOCH)
    return type(k.draw)(k.draw.__code__, vars(k) | {"int": np.asarray})(memory, stream)


def assert_independent(first, second, shift=25):
    cells = np.bincount((first >> shift & 31) << 5 | (second >> shift & 31), minlength=1024)
    assert UNLIKELY < stats.chisquare(cells).pvalue < 1 - UNLIKELY


@pytest.mark.parametrize("seed", [0, 1, 123456789])
def test_draws_are_uniform_and_serially_independent(seed):
    values = draws(seed, 0)
    for shift in (0, 10, 20):
        assert UNLIKELY < stats.chisquare(np.bincount(values >> shift & 1023)).pvalue < 1 - UNLIKELY
    for lag in (1, 2, 3, 16, 256, 1 << 15):
        pairs = values[: len(values) // (2 * lag) * 2 * lag].reshape(-1, 2, lag)
        assert_independent(pairs[:, 0].ravel(), pairs[:, 1].ravel())


def test_seeds_epochs_and_streams_are_independent():
    values = draws(0, 0)
    for other in (draws(1, 0), draws(0, 1), draws(0, 0, stream=1), draws(0, 1 << 15)):
        assert_independent(values, other)


@pytest.mark.parametrize("chance", [1e-3, 1e-5])
def test_rare_choices_come_as_often_as_they_should_and_at_random_times(chance):
    values = np.concatenate([draws(7, epoch) for epoch in range(10)])
    for rare in (values < chance * 2**30, values >= (1 - chance) * 2**30):
        assert stats.binomtest(int(rare.sum()), len(values), chance).pvalue > UNLIKELY
        assert stats.kstest(np.diff(np.flatnonzero(rare)) * chance, "expon").pvalue > UNLIKELY


def test_a_chain_follows_its_odds_and_a_late_joiner_takes_the_same_actions():
    odds = [[[0, 1], [(9 << 30) // 10]], [[0, 1], [(3 << 30) // 10]]]
    image = Image(ramp_image(actions=[[0], []], runs=[[0, 1], [1, 1]], choices=odds))
    first, late = Detector(image, len), Detector(image, len)
    first.seek(EPOCH - 19_000, 0, 1)
    pairs = np.zeros((2, 2))
    for tick in range(20_000):
        if tick == 18_000:
            late.seek(first.tick(), *first.position())
        before = first.action()
        first.skip()
        pairs[before, first.action()] += 1
        if tick >= 18_000:
            late.skip()
            assert late.action() == first.action()
    assert pairs[:, 0] / pairs.sum(axis=1) == pytest.approx([0.9, 0.3], abs=0.02)
