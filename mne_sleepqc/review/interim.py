"""To be deleted."""

from dataclasses import replace


def find_audit(source):
    """Return none."""


def read_options(folder):
    """Return none."""
    return {}


def findings_of(source, folder, **options):
    """Audit in memory."""
    from ..cohort.audit.api import audit

    if source.is_file():
        return (), ()
    result = audit(source, progress=False, **options)
    found = [
        replace(
            f,
            recording=f.recording.relative_to(source),
            other=f.other and f.other.relative_to(source),
        )
        for f in result.findings
    ]
    return found, result.plan
