"""Tables for pandas, which is imported when one is asked for."""

from typing import Any


def frame(columns: dict[str, list[Any]]) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("frames need pandas: pip install pandas") from error
    return pandas.DataFrame(columns)
