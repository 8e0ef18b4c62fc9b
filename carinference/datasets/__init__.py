"""The data sets, under the short name `carinference.datasets`."""

from ..studies.datasets import *  # noqa: F403
