"""The sliders, and what stands in for them."""

import sys

import pytest

import carinference as car


def test_each_slider_redraws_the_picture():
    gap, gamma, image = car.explore().children
    pictures = [bytes(image.value)]
    for slider, value in [(gap, gap.max), (gamma, gamma.max), (gap, 0)]:
        slider.value = value
        pictures.append(bytes(image.value))
    assert len(set(pictures)) == 4


def test_without_ipywidgets_there_is_a_still_picture(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.warns(UserWarning, match="ipywidgets"):
        figure = car.explore()
    assert "adaptive p =" in figure.axes[0].get_title()
