"""The error for input that cannot be understood, and the name of a wrong type."""


class FormatError(ValueError):
    """A file cannot be understood. The message names the file, the cause and the remedy."""


def type_name(value: object) -> str:
    """Return a value's type with its package, since YASA has a Hypnogram too."""
    package = type(value).__module__.partition(".")[0]
    return type(value).__name__ if package == "builtins" else f"{package}.{type(value).__name__}"
