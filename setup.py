"""Build the package from the description and requirements in settings.ini."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup

settings = ConfigParser()
settings.read(Path(__file__).with_name("settings.ini"), encoding="utf-8")

setup(
    description=settings["package"]["description"],
    install_requires=settings["package"]["requirements"].split(),
    extras_require={name: needs.split() for name, needs in settings["extras"].items()},
    packages=[*find_packages(include=["carinference*"]), "carinference.data"],
    package_dir={"carinference.data": "data"},
    package_data={"carinference": ["py.typed", "*.pyi"], "carinference.data": ["*.csv", "*.md"]},
)
