"""Results as Markdown, ready for the docs."""

import pandas as pd


def markdown(table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return (
            ""
            if value != value
            else f"{value:,.0f}"
            if value >= 100
            else f"{value:.4g}"
        )

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)
