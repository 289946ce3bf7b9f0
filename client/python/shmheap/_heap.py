"""Heaps, and how they and their blocks get to another process."""
from __future__ import annotations

import copyreg
import math
import operator
import os
import weakref
from collections.abc import Callable, Sequence
from typing import Any, SupportsIndex, TypeAlias, TypeVar, cast

from . import _core, _dtypes, _origin, _tickets
from ._channel import Channel, Policy, Wait
from ._core import Array, Block
from ._names import Names
from ._origin import Origin

Buffer: TypeAlias = Any  # Python 3.11 has no type for the buffer protocol
Shape: TypeAlias = SupportsIndex | Sequence[SupportsIndex]
T = TypeVar("T")

_TIMEOUT_MAX = (2**31 - 1) // 1000


def connect(
    name: str = "default",
    *,
    socket: str | os.PathLike[str] | None = None,
    client_name: str | None = None,
    read_only: bool = False,
    timeout: float = 3.0,
) -> Heap:
    """Attaches to a heap of the daemon, waiting at most `timeout` seconds for it."""
    if not 0 < timeout <= _TIMEOUT_MAX:
        raise ValueError(f"the timeout must be above 0 and at most {_TIMEOUT_MAX} seconds")
    path = os.fspath(socket) if socket else os.environ.get("SHMHEAP_SOCKET", "")
    origin = Origin(name, path and os.path.abspath(path), read_only)
    timeout_ms = math.ceil(timeout * 1000)
    return Heap(_core.connect(name, os.fsencode(path), client_name, read_only, timeout_ms, origin))


def private(size: SupportsIndex) -> Heap:
    """Makes a heap of `size` bytes that needs no daemon, and that no other process can reach."""
    return Heap(_core.private(size))


class Heap:
    """A heap, from connect() or private(). Threads may share it."""

    def __init__(self, connection: _core.Connection) -> None:
        self._connection: _core.Connection | None = connection
        self._origin = connection.origin
        self._channels: weakref.WeakSet[Channel] = weakref.WeakSet()

    @property
    def closed(self) -> bool:
        return self._connection is None

    @property
    def read_only(self) -> bool:
        return self._open().read_only

    @property
    def names(self) -> Names:
        return Names(self)

    def alloc(self, size: SupportsIndex) -> Block:
        """Returns a zero-filled block."""
        return self._open().allocate(size, None, True)

    def array(self, shape: Shape, dtype: object = "float64", fill: complex | None = None) -> Array:
        """Returns an array in C order, of zeros or of `fill`."""
        array = self._open().allocate(shape, _dtypes.name_of(dtype), fill is None)
        if fill is not None:
            array.fill(fill)
        return cast(Array, array)

    def empty(self, shape: Shape, dtype: object = "float64") -> Array:
        """Returns an array of whatever its memory last held."""
        return cast(Array, self._open().allocate(shape, _dtypes.name_of(dtype), False))

    def copy(self, source: Buffer) -> Block:
        """Copies a buffer into the heap: as an Array, unless it is plain bytes."""
        with memoryview(source) as view:
            if view.ndim == 1 and view.format == "B" and not hasattr(source, "dtype"):
                block = self._open().allocate(view.nbytes, None, False)
            else:
                block = self._open().allocate(view.shape or (), _dtypes.name_in(view), False)
            block._assign(view)
        return block

    def lookup(self, name: str, *, raw: bool = False) -> Block:
        """As names[name]. With `raw`, an array comes as plain bytes, header and all."""
        return self._open().lookup(name, raw)

    def acquire(self, ref: SupportsIndex, *, raw: bool = False) -> Block:
        """Takes a hold on the block behind a ref. A ref has no length, so plain bytes come with
        the block's whole usable size."""
        return self._open().acquire(operator.index(ref), raw)

    def channel(
        self,
        name: str,
        *,
        create: bool = True,
        capacity: int = 0,
        policy: Policy | None = None,
        wait: Wait = "spin_then_sleep",
        broadcast: bool = False,
        subscribe: bool = False,
        max_subscribers: int = 0,
        keep_latest: bool = False,
        from_latest: bool = False,
    ) -> Channel:
        """Opens a queue or a broadcast. An option that is left out accepts what an existing channel
        has. `subscribe`, `keep_latest` and `from_latest` each imply `broadcast`."""
        channel = Channel(
            self, name, create, capacity, policy, wait,
            broadcast or subscribe or keep_latest or from_latest,
            subscribe, max_subscribers, keep_latest, from_latest,
        )
        self._channels.add(channel)
        return channel

    def remove_channel(self, name: str) -> None:
        """Its receivers still get what is waiting, and then BrokenPipeError."""
        if not self._open().remove_channel(name):
            raise KeyError(name)

    def drop_pickles(self, older_than: float) -> int:
        """Lets go of the blocks of pickles, any process's, that were made at least this many
        seconds ago and never loaded. Returns how many there were."""
        return _tickets.revoke(self._open(), older_than)

    def close(self) -> None:
        """Closes its channels and frees its blocks. It disconnects when no view is left."""
        connection, self._connection = self._connection, None
        if connection is not None:
            for channel in list(self._channels):
                channel.close()
            connection.free_blocks()

    def __enter__(self) -> Heap:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        name = repr(self._origin.name) if self._origin else "(private)"
        return f"<shmheap.Heap {name}{', closed' if self.closed else ''}>"

    def __reduce__(self) -> tuple[Any, ...]:
        self._open()
        return _reconnect, (_origin.require(self._origin),)

    def _open(self) -> _core.Connection:
        connection = self._connection
        if connection is None:
            raise ValueError("the heap is closed")
        return connection

    def _own(self, value: Buffer) -> Block:
        """The same block as this connection sees it, or a copy of any other buffer."""
        if not isinstance(value, Block):
            return self.copy(value)
        if value._connection is self._open():
            return value
        return _tickets.carry(value, self._open())


def _reconnect(origin: Origin) -> Heap:
    return connect(origin.name, socket=origin.socket, read_only=origin.read_only)


# One connection to each heap serves all that this process unpickles, so no user can close it.
_receivers: dict[Origin, Heap] = {}


def _with_receiver(origin: Origin, use: Callable[[Heap], T]) -> T:
    if origin in _receivers:
        try:
            return use(_receivers[origin])
        except (KeyError, OSError, ValueError):
            pass  # the daemon may have a new heap by that name
    heap = _reconnect(origin)
    result = use(heap)
    _receivers[origin] = heap
    return result


def _load_channel(origin: Origin, name: str, options: dict[str, Any]) -> Channel:
    return _with_receiver(origin, lambda heap: heap.channel(name, create=False, **options))


def _load_block(origin: Origin, ticket: str, raw: bool) -> Block:
    try:
        return _with_receiver(origin, lambda heap: _tickets.redeem(heap._open(), ticket, raw))
    except KeyError:
        from pickle import UnpicklingError

        raise UnpicklingError(
            "the pickled block is gone: its pickle has been loaded once already, or was dropped, "
            "or the heap has been replaced"
        ) from None


def _reduce_block(block: Block) -> tuple[Any, tuple[Any, ...]]:
    return _load_block, (_origin.require(block._connection.origin), *_tickets.issue(block))


def _reduce_channel(channel: Channel) -> tuple[Any, tuple[Any, ...]]:
    channel._open()
    return _load_channel, (_origin.require(channel._heap._origin), channel.name, channel._options)


copyreg.pickle(Block, _reduce_block)
copyreg.pickle(Array, _reduce_block)
copyreg.pickle(Channel, _reduce_channel)
