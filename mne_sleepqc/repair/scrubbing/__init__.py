"""Take out of an EDF or BDF file all text that could identify someone, and search for any left."""

from .identifiers import Identifiers, Subject, read_subject
from .rewriting import ReplacedText, Scrub, read_allowed, write_replaced
from .search import search_file
from .vocabulary import is_replaced, is_standard_annotation

__all__ = [
    "Identifiers",
    "ReplacedText",
    "Scrub",
    "Subject",
    "is_replaced",
    "is_standard_annotation",
    "read_allowed",
    "read_subject",
    "search_file",
    "write_replaced",
]
