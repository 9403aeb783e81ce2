import numpy as np
import pytest

from fusiond.service.web.regions import boxes_m

SAMPLES = 256


def ring_m(rng, size):
    angles = rng.uniform(0, 2 * np.pi, size)
    return rng.normal(100, 3, size) * np.array([np.cos(angles), np.sin(angles)])


def mirrored_m(rng, size):
    return rng.normal(0, 30, (2, size)) + np.array([[0], [500]]) * rng.choice([-1, 1], size)


def held(boxes, places_m):
    low_m, high_m = np.reshape(boxes, (-1, 2, 2, 1)).swapaxes(0, 1)
    return ((low_m <= places_m) & (places_m <= high_m)).all(axis=1).any(axis=0)


@pytest.mark.parametrize("draw_m", [ring_m, mirrored_m])
def test_a_shape_holds_its_share_of_the_posterior_and_not_the_empty_middle(draw_m):
    rng = np.random.default_rng(0)
    boxes = boxes_m(draw_m(rng, SAMPLES), None)
    assert 0.9 < held(boxes, draw_m(rng, 2000)).mean() < 0.99
    assert not held(boxes, np.zeros((2, 1))).any()


def test_a_shape_ends_at_the_bounds():
    samples_m = ring_m(np.random.default_rng(0), SAMPLES).clip(-100, 100)
    assert np.abs(boxes_m(samples_m, (-100, -100, 100, 100))).max() == 100


@pytest.mark.parametrize("minor_m", [50, 5, 0])
def test_the_ellipse_will_do_for_a_gaussian(minor_m):
    for seed in range(5):
        normals = np.random.default_rng(seed).normal(size=(2, SAMPLES))
        assert boxes_m(np.array([[40, minor_m], [30, -minor_m]]) @ normals, None) is None


def test_the_ellipse_stands_in_where_the_samples_show_no_shape():
    assert boxes_m(None, None) is None
    assert boxes_m(np.ones((2, SAMPLES)), None) is None
