import numpy as np
import pandas as pd

from jaxgls.base.tables import read_csv, write_csv


def test_floats_come_back_to_the_bit(tmp_path):
    values = np.random.default_rng(0).normal(size=5000) * np.logspace(-12, 12, 5000)
    write_csv(tmp_path / "a.csv", pd.DataFrame({"value": values}))
    assert read_csv(tmp_path / "a.csv")["value"].tolist() == values.tolist()
