"""The package's exceptions. Each message names the cause and the cure."""

_LONGEST_QUOTE = 120


class MargFusionError(Exception):
    """Base of every error that is the user's to fix."""


class ParameterError(MargFusionError, ValueError):
    """A parameter is unknown, or its value is not allowed."""


class InputError(MargFusionError, ValueError):
    """Samples or a file cannot be used as they are."""


def brief(value: object) -> str:
    """A user's value, as a message may quote it."""
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."
