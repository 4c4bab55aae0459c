"""Tables for people to read."""

import pandas as pd

LOOK = (
    "body{font:15px sans-serif}table{border-collapse:collapse;margin:1em}td,th{padding:.3em .7em}"
)


def as_markdown(*tables: pd.DataFrame) -> str:
    return "\n".join(
        table.to_markdown(index=False, disable_numparse=True) + "\n" for table in tables
    )


def as_html(title: str, *tables: pd.DataFrame) -> str:
    body = "".join(table.to_html(index=False, justify="left") for table in tables)
    return f'<!doctype html><meta charset="utf-8"><title>{title}</title><style>{LOOK}</style>{body}'
