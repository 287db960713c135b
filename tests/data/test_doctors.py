"""The bundled doctors, and the numbers that their ties are given."""

import pandas as pd

from abmest.data import medical_innovation


def test_every_tie_joins_two_doctors_of_one_city():
    doctors, ties = medical_innovation()
    assert doctors["city"].value_counts(sort=False).tolist() == [62, 24, 21, 18]
    assert ties[["doctor", "named"]].isin(doctors.index.tolist()).all(axis=None)
    ends = [doctors["city"][ties[end]].tolist() for end in ("doctor", "named")]
    assert ends[0] == ends[1] and (ties["doctor"] != ties["named"]).all()


def test_the_values_are_those_of_the_source(shared_data):
    doctors, ties = medical_innovation()
    source = pd.read_csv(shared_data / "adoption/doctors.csv")
    assert doctors.equals(source.drop(columns="doctor"))
    numbers = source["doctor"][ties["named"]].tolist()
    assert numbers == pd.read_csv(shared_data / "adoption/ties.csv")["named"].tolist()
