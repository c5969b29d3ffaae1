"""The exceptions that callers may catch, the same in process and over gRPC."""


class BmdrError(ValueError):
    """Something the caller supplied cannot be used; the message names it and the cause.

    >>> issubclass(bmdr.RegistryError, bmdr.BmdrError), issubclass(bmdr.BmdrError, ValueError)
    (True, True)
    """


class InvalidArgumentError(BmdrError):
    """An argument, file or recipe is malformed. ``INVALID_ARGUMENT`` over gRPC.

    >>> predictor.predict(h, modulation=16)
    Traceback (most recent call last):
    bmdr.errors.InvalidArgumentError: modulation: a number counts bits per symbol, ...
    """


class ModelNotFoundError(BmdrError):
    """No model covers the request. ``NOT_FOUND`` over gRPC.

    >>> predictor.predict(h, "16qam", detector="sphere")
    Traceback (most recent call last):
    bmdr.errors.ModelNotFoundError: ...
    """


class RegistryError(BmdrError):
    """A model registry is missing, damaged, or written by a later release.

    >>> bmdr.Predictor("no-such-folder")
    Traceback (most recent call last):
    bmdr.errors.RegistryError: ...
    """


def quoted(value: object, limit: int = 80) -> str:
    """Show a caller's value in a message: escaped, on one line and of bounded length."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."
