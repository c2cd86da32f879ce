"""Data sets from R's survival package; data/NOTICE.txt has their credit and licence."""

from importlib.resources import files

import pandas as pd

from sm2ts.records.units import DAYS_A_YEAR


def _load(name: str) -> pd.DataFrame:
    with (files("sm2ts.datasets") / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def load_mgus2() -> pd.DataFrame:
    """1,384 patients with monoclonal gammopathy, followed to progression or death.

    Returns
    -------
    DataFrame
        `age` at diagnosis in whole years; `months` and `years` to the first event; `cause`
        ("censored", "death" or "progression"); `id`, `sex`, `year` of diagnosis, and
        haemoglobin `hgb`, creatinine `creat` and `mspike`, which have missing values.
        `months_to_death` and `years_to_death` run on past a progression, to `died` (0/1).

    Notes
    -----
    From ``mgus2`` in the R package survival 3.5-3 (Terry M. Therneau, Mayo Clinic), under the
    LGPL, version 2 or later.
    """
    data = _load("mgus2")
    return data.assign(years=data["months"] / 12, years_to_death=data["months_to_death"] / 12)


def load_rotterdam() -> pd.DataFrame:
    """2,982 women with breast cancer, followed from surgery.

    Returns
    -------
    DataFrame
        `age` at surgery; days `dtime` and `years` to `death` (0/1); days `rtime` to recurrence
        `recur` (0/1); `pid`, `year`, `meno`, `size`, `grade`, `nodes`, `pgr`, `er`, and the
        treatments `hormon` and `chemo`.

    Notes
    -----
    From ``rotterdam`` in the R package survival 3.5-3 (Terry M. Therneau, Mayo Clinic), under
    the LGPL, version 2 or later.
    """
    data = _load("rotterdam")
    return data.assign(years=data["dtime"] / DAYS_A_YEAR)


def load_colon_recurrence() -> pd.DataFrame:
    """461 patients with colon cancer, followed from recurrence.

    Returns
    -------
    DataFrame
        `recurrence_day` and `recurrence_years` from randomization to recurrence; `days` and
        `years` from then to exit; `died` (0/1); `id`, the treatment `rx`, `sex`, `age`,
        `obstruct`, `adhere` and `node4`.

    Notes
    -----
    Derived from ``colon`` in the R package survival 3.5-3 (Terry M. Therneau, Mayo Clinic),
    under the LGPL, version 2 or later. Seven patients without follow-up are left out.
    """
    data = _load("colon_recurrence")
    return data.assign(
        recurrence_years=data["recurrence_day"] / DAYS_A_YEAR, years=data["days"] / DAYS_A_YEAR
    )


def load_life_table_us() -> pd.DataFrame:
    """Death rates of the United States, 1940 to 2014, for :class:`sm2ts.LifeTable`.

    Returns
    -------
    DataFrame
        `age` (0 to 109), `year`, `sex` ("female" or "male") and the yearly `rate`.

    Notes
    -----
    From ``survexp.us`` in the R package survival 3.5-3 (Terry M. Therneau, Mayo Clinic), under
    the LGPL, version 2 or later. It is based on the National Center for Health Statistics' tables.
    """
    return _load("life_table_us")
