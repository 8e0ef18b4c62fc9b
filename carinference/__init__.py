"""Optimal matching and covariate-adaptive randomization inference.

The public API, which later releases keep working, is the list in `__init__.pyi`. The sub-packages
hold the working code of the book's chapters, which may change. Each name is imported on first
use, so that importing the package and `carinference --help` are instant.
"""

import sys

import lazy_loader

from carinference.moved import MovedModules

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.append(MovedModules())
