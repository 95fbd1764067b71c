"""Results as Markdown, ready for the docs."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pooch


def markdown(table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return (
            ""
            if value != value
            else f"{value:,.0f}"
            if abs(value) >= 100
            else f"{value:.4g}"
        )

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def print_parts(
    description: str | None, parts: dict[str, Callable[[Path], pd.DataFrame | None]]
) -> None:
    """Run the parts named on the command line, or all, and print their tables."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("SKDEGRADE_DATA") or pooch.os_cache("skdegrade"),
        help="the folder of the real data sets that docs/datasets.md lists",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    for part in arguments.parts or parts:
        print(f"\n## {part}\n", flush=True)
        if (result := parts[part](arguments.data)) is not None:
            print(markdown(result), flush=True)
