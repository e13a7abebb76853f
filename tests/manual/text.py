"""The shell commands in the manual, by the section that they stand in."""

import re
import textwrap
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
# Other indented blocks are settings, or commands for the server.
SHELL = re.compile(
    r"(sudo|make|export|until|mkdir|printf|cp|docker|cargo|target/|tools/|aeon-|redis-cli)"
)
BLOCK = re.compile(r"(?<=\n\n)(?: {4,}\S.*\n)+")
GENERATED = {"commands.md", "settings.md"}


def sections() -> dict[str, list[str]]:
    """The blocks of each section that has some, under a name like `migration: Check first`."""
    found = {}
    for page in [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]:
        text = re.sub(r"(?ms)^```.*?^```", "", page.read_text())
        parts = re.split(r"(?m)^#+ (.*)", text)
        for heading, body in zip(parts[1::2], parts[2::2], strict=True):
            blocks = [textwrap.dedent(block) for block in BLOCK.findall(body)]
            if (blocks := list(filter(SHELL.match, blocks))) and page.name not in GENERATED:
                found[f"{page.stem}: {heading}"] = blocks
    return found
