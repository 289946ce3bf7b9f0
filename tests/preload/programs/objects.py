"""Makes and drops many objects, in threads and across a fork, and prints digests of them."""
import hashlib
import json
import os
import random
import sys
from concurrent.futures import ThreadPoolExecutor


def digest(value):
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def build(seed, count):
    rng = random.Random(seed)
    table = {}
    for _ in range(count):
        key = f"key-{rng.randrange(count // 2)}"
        table.setdefault(key, []).append("x" * rng.randrange(100))
    return json.loads(json.dumps(table))


def main():
    count = int(sys.argv[1]) // 4
    with ThreadPoolExecutor(2) as pool:
        tables = list(pool.map(build, range(4), [count] * 4))
    print("built", digest(tables), flush=True)

    if os.fork() == 0:
        tables[0].clear()
        for values in tables[1].values():
            values.extend(["child"] * 8)
        print("child", digest(tables[:2]), flush=True)
        os._exit(0)
    print("child's status", os.wait()[1])
    print("parent", digest(tables))


main()
