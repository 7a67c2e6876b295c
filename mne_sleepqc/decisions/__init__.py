"""What people decided about marks, channels, stages and nights."""

from .nights import (
    DecisionTable,
    append_decisions,
    apply_stages,
    default_path,
    included,
    load_decisions,
)
from .table import (
    DEFAULT_NAME,
    Decision,
    publishable,
    replace_action,
    undo_decisions,
    write_decisions,
)

__all__ = [
    "DEFAULT_NAME",
    "Decision",
    "DecisionTable",
    "append_decisions",
    "apply_stages",
    "default_path",
    "included",
    "load_decisions",
    "publishable",
    "replace_action",
    "undo_decisions",
    "write_decisions",
]
