"""The sliders, and what stands in for them."""

import sys

import pytest

import carinference as car


def test_each_slider_redraws_the_picture():
    discrepancy, gamma, image = car.explore().children
    pictures = [bytes(image.value)]
    for slider, value in [(discrepancy, discrepancy.max), (gamma, gamma.max), (discrepancy, 0)]:
        slider.value = value
        pictures.append(bytes(image.value))
    assert len(set(pictures)) == 4


def test_without_ipywidgets_there_is_a_still_picture(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.warns(UserWarning, match="ipywidgets"):
        figure = car.explore()
    assert "p-values: uniform 0.01, adaptive 0.2" in figure.axes[0].get_title()
