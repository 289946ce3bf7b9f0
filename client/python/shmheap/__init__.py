"""A heap shared between processes, any of which may be killed at any time.

    heap = shmheap.connect()
    image = heap.array((1080, 1920), "float32")
    numpy.asarray(image)[:] = 0.5
    heap.channel("frames").send(image)
"""
import os as _os

from . import _core
from ._channel import Channel, ChannelStats
from ._core import Array, Block, HeaderError
from ._heap import Heap, connect, private
from ._names import Names

__all__ = [
    "Array", "Block", "Channel", "ChannelStats", "HeaderError", "Heap", "Names", "connect",
    "private",
]
__version__: str = _core.version

_os.register_at_fork(
    before=_core.fork_begin, after_in_parent=_core.fork_end, after_in_child=_core.fork_end
)
