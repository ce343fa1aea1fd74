"""What the fitting commands share: their argument, and how they write a weights file."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from monitor.training.aliases import Layers


def parse_folders(description: str | None, *names: str) -> list[Path]:
    """The command's arguments: DATA, which must exist, then any further folders."""
    parser = argparse.ArgumentParser(description=description)
    for name in ("DATA", *names):
        parser.add_argument(name, type=Path)
    folders: list[Path] = list(vars(parser.parse_args()).values())
    if not folders[0].is_dir():
        parser.exit(2, f"{folders[0]}: no such folder\n")
    return folders


def save_weights(layers: Layers, path: Path, module: str, style: str = ".4g") -> None:
    """One unit on each line, under the command that fits them."""
    rows = (
        ",\n".join(
            json.dumps([float(f"{w:{style}}") for w in row], separators=(",", ":")) for row in layer
        )
        for layer in layers
    )
    head = f'{{"command": "python -m monitor.training.{module} DATA", "layers": [[\n'
    path.write_text(head + "\n],[\n".join(rows) + "\n]]}\n")
