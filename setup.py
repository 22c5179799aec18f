"""Finds the packages, which pyproject.toml cannot do for a folder with another installed name."""

from setuptools import find_packages, setup

_INSIDE_D2DENV = find_packages(include=["agents", "agents.*", "baselines", "baselines.*"])
setup(packages=find_packages(include=["d2denv*"]) + [f"d2denv.{name}" for name in _INSIDE_D2DENV])
