"""Channels, for threads and for asyncio."""
from __future__ import annotations

import contextlib
import os
from collections.abc import AsyncIterator, Callable, Iterator
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, TypeVar, get_args

from . import _core
from ._core import Block

if TYPE_CHECKING:
    from ._heap import Buffer, Heap

# In the order of the C enums, where 0 is no policy.
Policy: TypeAlias = Literal["wait", "fail", "drop_oldest"]
Wait: TypeAlias = Literal["spin_then_sleep", "sleep", "poll"]
_POLICIES: tuple[Any, ...] = (None, *get_args(Policy))
_WAITS = get_args(Wait)

T = TypeVar("T")


class ChannelStats(NamedTuple):
    """Through a subscriber, `depth` and `dropped` are its own."""

    policy: Policy
    capacity: int
    subscribers: int
    depth: int
    sent: int
    dropped: int


def _number(option: str, value: object, choices: tuple[Any, ...]) -> int:
    if value not in choices:
        raise ValueError(f"{option} is {value!r}; choose from {', '.join(map(repr, choices))}")
    return choices.index(value)


class Channel:
    """An open channel, from Heap.channel(). Threads and tasks may share it.

    A timeout is in seconds. None waits for ever, 0 raises BlockingIOError instead of waiting, and
    any other runs out with TimeoutError.
    """

    def __init__(
        self, heap: Heap, name: str, create: bool, capacity: int, policy: Policy | None,
        wait: Wait, broadcast: bool, subscribe: bool, max_subscribers: int, keep_latest: bool,
        from_latest: bool,
    ) -> None:
        self._handle: _core.Channel | None = _core.Channel(
            heap._open(), name, broadcast, _number("policy", policy, _POLICIES), capacity,
            max_subscribers, _number("wait", wait, _WAITS), create, subscribe, keep_latest,
            from_latest,
        )
        self._heap = heap
        self._name = name
        self._options = {
            "wait": wait, "broadcast": broadcast, "subscribe": subscribe, "from_latest": from_latest
        }
        self._wakers: set[Callable[[], object]] = set()

    @property
    def name(self) -> str:
        return self._name

    @property
    def closed(self) -> bool:
        return self._handle is None

    def send(self, message: Buffer, timeout: float | None = None) -> None:
        """Sends a block, which then counts as freed, or a copy of any other buffer."""
        self._open().send(self._heap._own(message), timeout)
        if isinstance(message, Block):
            message.free()

    def recv(self, timeout: float | None = None, *, raw: bool = False) -> Block:
        """With `raw`, an array comes as plain bytes, header and all."""
        return self._open().recv(timeout, raw)

    async def send_async(self, message: Buffer) -> None:
        """As send(). If it is cancelled, nothing has been sent."""
        block = self._heap._own(message)
        if self.stats().policy == "wait":
            await self._retry(lambda: self.send(block, 0), self.send_fd)
        else:
            self.send(block, 0)
        if isinstance(message, Block):
            message.free()

    async def recv_async(self, *, raw: bool = False) -> Block:
        """As recv(). If it is cancelled, nothing has been received."""
        return await self._retry(lambda: self.recv(0, raw=raw), self.recv_fd)

    def recv_fd(self) -> int:
        """Readable when recv(0) may succeed, until that fails. Do not read or close it."""
        return self._open().recv_fd()

    def send_fd(self) -> int:
        """Readable when send(message, 0) may succeed, until that fails."""
        return self._open().send_fd()

    def stats(self) -> ChannelStats:
        policy, *counts = self._open().stats()
        return ChannelStats(_POLICIES[policy], *counts)

    def close(self) -> None:
        """Threads and tasks that are waiting get ValueError. The channel stays in the heap."""
        handle, self._handle = self._handle, None
        if handle is not None:
            handle.interrupt()
        for wake in self._wakers.copy():
            with contextlib.suppress(RuntimeError):  # its loop is closed
                wake()

    def __iter__(self) -> Iterator[Block]:
        """Receives until the channel has been removed and is empty."""
        with contextlib.suppress(BrokenPipeError):
            while True:
                yield self.recv()

    async def __aiter__(self) -> AsyncIterator[Block]:
        with contextlib.suppress(BrokenPipeError):
            while True:
                yield await self.recv_async()

    def __enter__(self) -> Channel:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<shmheap.Channel {self.name!r}{', closed' if self.closed else ''}>"

    def _open(self) -> _core.Channel:
        handle = self._handle
        if handle is None:
            raise ValueError("the channel is closed")
        return handle

    async def _retry(self, attempt: Callable[[], T], get_fd: Callable[[], int]) -> T:
        while True:
            with contextlib.suppress(BlockingIOError):
                return attempt()
            await self._readable(get_fd)

    async def _readable(self, get_fd: Callable[[], int]) -> None:
        import asyncio  # slow to import, and many programs never get here

        loop = asyncio.get_running_loop()
        ready = asyncio.Event()

        def wake() -> None:
            loop.call_soon_threadsafe(ready.set)

        with contextlib.ExitStack() as undo:
            self._wakers.add(wake)
            undo.callback(self._wakers.remove, wake)
            # A loop has one reader for each descriptor, and closing the channel closes its own.
            fd = os.dup(get_fd())
            undo.callback(os.close, fd)
            loop.add_reader(fd, ready.set)
            undo.callback(loop.remove_reader, fd)
            await ready.wait()
