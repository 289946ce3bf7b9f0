#!/usr/bin/env python3
"""Prints one man page of pages.txt.

The Markdown manual and the headers' comments are the only sources. This gives them the shape of a
man page, still in Markdown, and lowdown turns that into roff.

usage: render.py LOWDOWN VERSION PAGES_TXT PAGE
"""

import re
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

WIDTH = 72  # what is left of a terminal's 80 columns beside the indent


class Page(NamedTuple):
    file: str
    source: str
    header: str
    summary: str

    @property
    def name(self) -> str:
        return self.file.rpartition(".")[0]

    @property
    def section(self) -> str:
        return self.file.rpartition(".")[2]

    @property
    def reference(self) -> str:
        return f"**{self.name}**({self.section})"


def code_block(text: str) -> str:
    return f"```\n{text}\n```"


def table_as_list(table: re.Match[str]) -> str:
    """A table of sentences is unreadable in a terminal, so each row becomes a tagged paragraph."""
    heads, _, *rows = (
        [cell.strip().replace("\\|", "|") for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
        for line in table[0].splitlines()
    )
    items = []
    for term, *cells in rows:
        parts = [
            cell if len(cells) == 1 or not head else f"*{head}:* {cell}"
            for head, cell in zip(heads[1:], cells)
            if cell
        ]
        items.append(f"{term}\n: " + "  \n    ".join(parts) + "\n")
    return "\n".join(items)


def heading(match: re.Match[str]) -> str:
    level, title = match[1], match[2]
    return f"{level} {title.upper() if level == '#' and '[' not in title else title}"


def convert(text: str, pages: dict[str, Page], linked: set[Page]) -> str:
    """Drops the title, and adds to `linked` the pages that the text refers to."""

    def link(match: re.Match[str]) -> str:
        page = pages.get(match[2].partition("#")[0])
        if not page:
            return match[1]
        linked.add(page)
        return f"{match[1]} (see {page.reference})"

    parts = re.split(r"(?ms)(^```.*?^```$)", text.partition("\n")[2])
    for i in range(0, len(parts), 2):
        prose = re.sub(r"(?m)^!\[.*\n", "", parts[i])
        prose = re.sub(r"\[((?:`[^`]*`|[^][`])+)\]\(([^)\s]+)\)", link, prose)
        prose = re.sub(r"(?m)(?:^\|.*\n)+", table_as_list, prose)
        parts[i] = re.sub(r"(?m)^#(#+) (.*)", heading, prose)
    return "".join(parts)


def public_part(header: str) -> str:
    """A header without its opening comment, its guards and the bodies of functions and macros."""
    for pattern, replacement in (
        (r"(?s)\A/\*.*?\*/\n", ""),
        (r"(?s)/\* The rest serves the macros.*", ""),
        (r"(?ms)^(/\* noplt[^\n]*\n)?#if(def| |ndef SHMHEAP_API).*?^#endif$", ""),
        (r"(?m)^#(?!define SHMHEAP_\w+[ (]).*", ""),
        (r"(?m)^(#define \w+\(.*?\))(.*\\\n)*.*", r"\1"),
        (r"(?ms)\n^\{$.*?^\}$", ";"),
        (rf"(?m)^(?=.{{{WIDTH + 1}}})( +)(\S.*?) +(/\*.*\*/)$", r"\1\3\n\1\2"),
        (r"(?m)^(#define .*?) +(/\*.*\*/)$", r"\1 \2"),
    ):
        header = re.sub(pattern, replacement, header)
    return re.sub(r"(?m)^(SHMHEAP_API|static inline) ([^;]*;)", lambda m: prototype(m[2]), header)


def prototype(text: str) -> str:
    """Breaks lines between parameters only, and not between those of a callback."""
    joined = re.sub(r",\0(?![^(]*\),)", ", ", "\0".join(text.split()))
    return textwrap.fill(joined, WIDTH, subsequent_indent=" " * 8).replace("\0", " ")


def interface(header: str) -> str:
    """Each group of declarations, followed by its comment as prose."""
    groups = re.findall(r"(?m)(?:^/\*((?s:.*?))\*/\n)?((?:^.+\n(?:\n(?= ))?)+)", header)
    sections = []
    for comment, code in groups:
        prose = re.sub(r"(?m)^ \* ?", "", comment).strip()
        prose = re.sub(r"`[^`]*`|([*<])", lambda m: "\\" + m[1] if m[1] else m[0], prose)
        sections += [code_block(code.rstrip()), textwrap.indent(prose, "> ", lambda _: True)]
    return "\n\n".join(sections)


def compose(page: Page, pages: dict[str, Page], docs: Path) -> str:
    linked = {pages[source] for source in ("api.md", "cli.md", "daemon.md")}
    text = convert((docs / page.source).read_text("utf-8"), pages, linked)
    opening, mark, rest = text.partition("\n# ")
    parts = ["# NAME", f"{page.name} - {page.summary}"]

    if page.header == "-":
        if usage := re.search(rf"(?ms)^```\n{re.escape(page.name)} .*?^```$", opening):
            parts += ["# SYNOPSIS", usage[0]]
            opening = opening.replace(usage[0], "")
        parts += ["# DESCRIPTION", opening]
    else:
        header = public_part((docs.parent / "include" / page.header).read_text("utf-8"))
        calls = re.findall(r"(?m)^(?:\w[\w *]*\([^;]*;|#define \w+\(.*)", header)
        parts += ["# SYNOPSIS", code_block("#include <shmheap.h>\n\n" + "\n".join(calls))]
        parts += ["Compile and link with `pkg-config --cflags --libs shmheap`."]
        parts += ["# DESCRIPTION", opening, "# INTERFACE", interface(header)]

    others = [other.reference for other in pages.values() if other in linked - {page}]
    return "\n\n".join([*parts, mark + rest, "# SEE ALSO", ", ".join(others)]) + "\n"


def main(lowdown: str, version: str, table: str, file: str) -> None:
    rows = Path(table).read_text("utf-8").splitlines()
    listed = [Page(*row.split(maxsplit=3)) for row in rows if not row.startswith("#")]
    page = next(each for each in listed if each.file == file)
    text = compose(page, {each.source: each for each in listed}, Path(table).resolve().parents[1])

    metadata = {"title": page.name.upper(), "section": page.section, "source": f"shmheap {version}"}
    command = [lowdown, "-s", "-Tman", "--out-no-smarty"]
    command += [f"--parse-no-{what}" for what in ("autolink", "intraemph", "metadata", "super")]
    command += [f"-M{key}={value}" for key, value in metadata.items()]
    roff = subprocess.run(command, input=text.encode(), stdout=subprocess.PIPE, check=True).stdout

    # Identifiers are not to be hyphenated, and apropos(1) wants a minus sign before the summary.
    roff = re.sub(rb"(?m)^\.TH .*\n", rb"\g<0>.nr HY 0\n.nh\n.ad l\n", roff, count=1)
    sys.stdout.buffer.write(roff.replace(b" - ", rb" \- ", 1))


if __name__ == "__main__":
    main(*sys.argv[1:])
