from setuptools import setup

setup(cmake_source_dir=".", cmake_args=["-DEVEREST_PYTHON=ON"])
