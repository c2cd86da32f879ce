from pathlib import Path

import pandas as pd


def load(name):
    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"))
