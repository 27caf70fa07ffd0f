"""The package's exceptions. Each message names the cause and the cure."""


class MargFusionError(Exception):
    """Base of every error that is the user's to fix."""


class ParameterError(MargFusionError, ValueError):
    """A parameter is unknown, or its value is not allowed."""


class InputError(MargFusionError, ValueError):
    """Samples or a file cannot be used as they are."""
