"""Keep of a recording's text only what is understood, and search that for identifiers."""

from .identifiers import Identifiers, Subject, read_subject
from .rewriting import ReplacedText, Scrub, read_allowed, write_replaced
from .search import search_file

__all__ = [
    "Identifiers",
    "ReplacedText",
    "Scrub",
    "Subject",
    "read_allowed",
    "read_subject",
    "search_file",
    "write_replaced",
]
