#!/usr/bin/python3
"""Records a library's ABI in a directory, and compares two such records.

usage: abi.py record LIBRARY INCLUDE DIRECTORY
       abi.py compare OLD NEW

INCLUDE is the folder of the public headers, spelt as the compiler was given it: abidw tells public
types from private ones by the paths in the debug information.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

TYPES = "libshmheap.abi"
CONSTANTS = "constants.txt"

# These leave out what differs from one checkout or machine to the next.
ABIDW = """abidw --exported-interfaces-only --drop-private-types --drop-undefined-syms
    --no-architecture --no-comp-dir-path --no-corpus-path --no-elf-needed --no-parameter-names
    --no-show-locs --type-id-style hash""".split()


def output_of(*command, given=None):
    return subprocess.check_output(command, input=given, text=True)


def constants(include):
    """Flags and limits are compiled into programs, but are in no signature for abidw to see."""
    source = output_of("cc", "-E", "-dD", f"-I{include}", f"{include}/shmheap.h")
    macros = re.findall(r"(?m)^#define (SHMHEAP_\w+) [(\d]", source)
    enumerators = re.findall(r"(?m)^ +(SHMHEAP_\w+)(?: =.*|,)$", source)
    prints = "".join(
        f'printf("{name} %lld\\n", (long long)({name}));' for name in sorted(macros + enumerators)
    )
    with tempfile.TemporaryDirectory() as scratch:
        program = f"#include <shmheap.h>\n#include <stdio.h>\nint main(void) {{ {prints} }}"
        output_of("cc", f"-I{include}", "-o", f"{scratch}/print", "-xc", "-", given=program)
        return output_of(f"{scratch}/print")


def record(library, include, directory):
    headers = [word for header in Path(include).rglob("*.h") for word in ("--hf", header)]
    types = output_of(*ABIDW, *headers, library)
    if "<data-member" not in types:
        sys.exit(f"{library} has no debug information on the structs in {include}")
    Path(directory).mkdir(exist_ok=True)
    Path(directory, TYPES).write_text(types)
    Path(directory, CONSTANTS).write_text(constants(include))


def structs(tree):
    return tree.iterfind(".//class-decl[@size-in-bits]")


def without_appended_fields(new, old):
    """Every public struct begins with its size, so it may grow at its end.

    abidiff has a suppression for that, but one that hides any other change to the same struct too.
    """
    sizes = {struct.get("name"): int(struct.get("size-in-bits")) for struct in structs(old)}
    for struct in structs(new):
        size = sizes.get(struct.get("name"))
        if size and int(struct.get("size-in-bits")) > size:
            struct.set("size-in-bits", str(size))
            for field in struct.findall("data-member"):
                if int(field.get("layout-offset-in-bits")) >= size:
                    struct.remove(field)
    return ElementTree.tostring(new.getroot(), encoding="unicode")


def compare(old, new):
    kept = Path(new, CONSTANTS).read_text().splitlines()
    lost = [line for line in Path(old, CONSTANTS).read_text().splitlines() if line not in kept]
    for line in lost:
        print("the constant {} is no longer {}".format(*line.split()), flush=True)

    with tempfile.TemporaryDirectory() as scratch:
        trimmed = Path(scratch, TYPES)
        trees = (ElementTree.parse(Path(each, TYPES)) for each in (new, old))
        trimmed.write_text(without_appended_fields(*trees))
        # "Harmless" changes include a field's new name, which stops programs from compiling.
        command = ["abidiff", "--no-added-syms", "--harmless", Path(old, TYPES), trimmed]
        if subprocess.run(command).returncode != 0 or lost:
            sys.exit(f"this breaks programs that were built for the ABI in {old}")


if __name__ == "__main__":
    {"record": record, "compare": compare}[sys.argv[1]](*sys.argv[2:])
