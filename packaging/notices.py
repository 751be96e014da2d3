"""Prints the licences and notices of the crates that are compiled into a program.

Usage: notices.py PACKAGE TARGET
"""

import json
import re
import subprocess
import sys
import textwrap
from collections import defaultdict
from pathlib import Path

NOTICE = re.compile(
    r"(licen[sc]e|copying|copyright|notice|unlicense)(?!.*\.(rs|py|h|c)$)", re.IGNORECASE
)
RULE = "=" * 100
INTRODUCTION = """\
This program contains the crates below, each under the licence beside its name. The texts follow.

It also contains parts of Rust's standard library (MIT OR Apache-2.0, by the Rust Project
Developers), of LLVM's libunwind (Apache-2.0 WITH LLVM-exception) and of Zig's compiler runtime
(MIT, by the Zig contributors). SQLite, where libsqlite3-sys is listed, is in the public domain.
"""


def cargo(*args: str) -> str:
    return subprocess.check_output(["cargo", *args, "--locked"], text=True)


def texts(crate: Path) -> list[str]:
    """Searches the whole crate, since one that bundles C code keeps that code's licence with it."""
    files = (file for file in sorted(crate.rglob("*")) if NOTICE.match(file.name))
    return [file.read_text("utf-8", "replace").strip("\n") for file in files if file.is_file()]


def mit(authors: str) -> str:
    """For a crate that names this licence, and is packed without the text."""
    ours = (Path(__file__).parents[1] / "LICENSE-MIT").read_text()
    return f"MIT License\n\nCopyright (c) {authors}\n\n{ours[ours.index('Permission') :].strip()}"


def main(package: str, target: str) -> None:
    # `cargo metadata` alone would answer for the features of the whole workspace.
    edges = "--edges=normal,no-proc-macro"
    tree = cargo("tree", f"--package={package}", f"--target={target}", edges, "--prefix=none")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    metadata = json.loads(cargo("metadata", "--format-version=1", f"--filter-platform={target}"))

    print(INTRODUCTION)
    holders: dict[str, list[str]] = defaultdict(list)
    for crate in metadata["packages"]:
        if crate["source"] is None or (crate["name"], f"v{crate['version']}") not in linked:
            continue
        name = f"{crate['name']} {crate['version']}"
        print(f"{name}: {crate['license']}")
        found = texts(Path(crate["manifest_path"]).parent)
        if not found:
            if "MIT" not in re.split(" OR |/", crate["license"]):
                sys.exit(f"{name} has no licence file, so its notice cannot be passed on")
            found = [mit(", ".join(crate["authors"]) or f"The authors of {crate['name']}")]
        for text in dict.fromkeys(found):
            holders[text].append(name)

    for text, names in holders.items():
        heading = textwrap.fill(", ".join(names), len(RULE), break_on_hyphens=False)
        print(f"\n{RULE}\n{heading}\n{RULE}\n\n{text}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2])
