"""To be deleted."""

from ...verdict import HEADLINES as HEADLINES
