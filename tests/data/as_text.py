"""What a reader found, as one line that a test can compare."""

import math


def rows(found, n=False):
    """The observations as text: "2001 female 15-49 0.1", with "-" for no ages."""
    texts = []
    for row in found.to_dataframe().itertuples():
        ages = "-" if math.isnan(row.age_min) else f"{row.age_min:g}-{row.age_max:g}"
        texts.append(f"{row.year:.7g} {row.sex} {ages} {row.observed:g}" + f" {row.n:.0f}" * n)
    return " / ".join(texts)
