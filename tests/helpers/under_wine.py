"""A pytest plugin that skips a test at the point where it needs what Wine lacks."""

import os

import bids_helpers
import pytest


def skipping(reason):
    return lambda *args, **kwargs: pytest.skip(reason)


# Wine reports success, and makes no link.
os.symlink = skipping("Wine has no symbolic links")
bids_helpers.validator_errors = skipping("The BIDS validator is not installed under Wine")
