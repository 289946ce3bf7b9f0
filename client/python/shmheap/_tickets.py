"""A ticket is a name that holds a block on its way from one connection to another.

A ref would not do: it is no hold, so the block would go if its sender let go of it or exited first.
"""
import os
import time

from ._core import Array, Block, Connection

PREFIX = ".pickle/"


def issue(block: Block) -> tuple[str, bool]:
    """Returns the ticket, and whether to redeem it as plain bytes."""
    ticket = f"{PREFIX}{time.time_ns()}-{os.urandom(12).hex()}"
    block._publish(ticket)
    return ticket, not isinstance(block, Array)


def redeem(connection: Connection, ticket: str, raw: bool) -> Block:
    """Raises KeyError if it is not this heap's, or has been used."""
    block = connection.lookup(ticket, raw)
    connection.unpublish(ticket)
    return block


def carry(block: Block, connection: Connection) -> Block:
    """Takes a hold on another connection's block, provided that both are to one heap."""
    ticket, raw = issue(block)
    try:
        return connection.lookup(ticket, raw)
    except KeyError:
        raise ValueError("the block is in another heap; use Heap.copy()") from None
    finally:
        block._connection.unpublish(ticket)


def revoke(connection: Connection, older_than: float) -> int:
    latest = time.time_ns() - older_than * 1e9
    count = 0
    for name in connection.names():
        issued = name.removeprefix(PREFIX).partition("-")[0]
        if name.startswith(PREFIX) and issued.isdecimal() and int(issued) <= latest:
            count += connection.unpublish(name)
    return count
