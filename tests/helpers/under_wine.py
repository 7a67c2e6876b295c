"""A pytest plugin that skips a test at the point where it needs what Wine lacks."""

import os

import bids_helpers
import pytest


def symlink(target, link, *args, **kwargs):
    """Wine would report success, and make no link."""
    if not str(link).endswith("current"):  # pytest's own, beside each temporary folder.
        pytest.skip("Wine has no symbolic links")


os.symlink = symlink
bids_helpers.validator_errors = lambda _: pytest.skip("The BIDS validator is not installed")


def pytest_runtest_setup(item):
    if "dask_address" in item.fixturenames or "dask" in item.name or "scheduler" in item.name:
        pytest.skip("Dask does not start under Wine")
