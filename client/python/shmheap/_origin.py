"""Where a heap is, in a form that can be passed to another process."""
from typing import NamedTuple


class Origin(NamedTuple):
    name: str
    socket: str  # absolute, or empty for the default one
    read_only: bool


def require(origin: Origin | None) -> Origin:
    if origin is None:
        raise TypeError("cannot pickle a private heap, or anything in one")
    return origin
