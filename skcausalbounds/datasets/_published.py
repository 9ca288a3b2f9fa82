"""Published tables."""

from importlib.resources import files

import pandas as pd


def _binary_table(names: list[str], counts: list[float]) -> pd.DataFrame:
    cells = pd.MultiIndex.from_product([[0, 1]] * len(names), names=names)
    return cells.to_frame(index=False).assign(n=counts)


def load_paper_example() -> pd.DataFrame:
    """Load the worked example of Zhang (2022, arXiv:2210.09885).

    Returns
    -------
    DataFrame
        Binary ``X``, ``Y`` and ``W``, with their probabilities in ``n``. Fit with ``count="n"``.
    """
    return _binary_table(["X", "Y", "W"], [0.15, 0.10, 0.15, 0.10, 0.18, 0.12, 0.08, 0.12])


def load_folic_acid() -> pd.DataFrame:
    """Load the table of folic acid use and twin births, confounded by in vitro fertilisation.

    The counts are from the modelling study of Berry, Kihlberg and Devine (BMJ, 2005).

    Returns
    -------
    DataFrame
        Binary ``folic_acid``, ``twins`` and the proxy ``ivf_reported``, with counts in ``n``.
        Fit with ``count="n"``.
    """
    counts: list[float] = [383_588, 21_958, 4_860, 781, 34_471, 3_583, 754, 565]
    return _binary_table(["folic_acid", "twins", "ivf_reported"], counts)


def load_wilms() -> pd.DataFrame:
    """Load the 4,028 children of the National Wilms Tumor Study, one a row.

    Histology was read both by the local hospital and by a central laboratory, so the second can
    be hidden and used as a benchmark. The data are from Breslow and Chatterjee (Applied
    Statistics 48, 1999), as tabulated from ``nwtco`` in R's package survival.

    Returns
    -------
    DataFrame
        ``study`` (3 or 4), ``age_2plus``, ``stage`` (1 to 4), ``late_stage`` (stage above 2),
        ``histology_local`` and ``histology_central`` (1 is unfavourable), and ``relapse``. Equal
        rows are adjacent, so shuffle before splitting.
    """
    with (files(__package__) / "wilms_counts.csv").open() as file:
        counts = pd.read_csv(file)
    rows = counts.loc[counts.index.repeat(counts.pop("n"))].reset_index(drop=True)
    rows.insert(3, "late_stage", (rows["stage"] > 2).astype("int64"))
    return rows
