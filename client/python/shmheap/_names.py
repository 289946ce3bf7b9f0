"""A heap's names as a mapping."""
from __future__ import annotations

from collections.abc import ItemsView, Iterator, MutableMapping, ValuesView
from typing import TYPE_CHECKING

from . import _core, _tickets
from ._core import Block, HeaderError

if TYPE_CHECKING:
    from ._heap import Buffer, Heap


def _key(name: object) -> str:
    """What cannot be a name is merely absent, as it would be from a dict."""
    if not (isinstance(name, str) and _core.is_name(name)):
        raise KeyError(name)
    return name


class Names(MutableMapping[str, Block]):
    """What is published in a heap. Other processes may change it at any time."""

    def __init__(self, heap: Heap) -> None:
        self._heap = heap

    def __getitem__(self, name: str) -> Block:
        return self._heap.lookup(_key(name))

    def __setitem__(self, name: str, value: Buffer) -> None:
        """Publishes a block, or a copy of any other buffer."""
        self._heap._own(value)._publish(name)

    def __delitem__(self, name: str) -> None:
        if not self._heap._open().unpublish(_key(name)):
            raise KeyError(name)

    def __contains__(self, name: object) -> bool:
        try:
            self._heap.lookup(_key(name), raw=True)
        except KeyError:
            return False
        return True

    def __iter__(self) -> Iterator[str]:
        return iter(self._list())

    def __len__(self) -> int:
        return len(self._list())

    def __repr__(self) -> str:
        return f"<shmheap.Names of {self._heap!r}>"

    def clear(self) -> None:
        for name in self:
            self._heap._open().unpublish(name)

    def items(self) -> ItemsView[str, Block]:
        """A snapshot, which holds its blocks. One with a bad header comes as plain bytes."""
        return self._snapshot().items()

    def values(self) -> ValuesView[Block]:
        """The blocks of items()."""
        return self._snapshot().values()

    def _list(self) -> list[str]:
        return [name for name in self._heap._open().names() if not name.startswith(_tickets.PREFIX)]

    def _snapshot(self) -> dict[str, Block]:
        blocks = {}
        for name in self:
            try:
                blocks[name] = self[name]
            except HeaderError as error:
                blocks[name] = error.block
            except KeyError:
                pass  # removed since it was listed
        return blocks
