"""The matcher of IDs: what it must find, and what it must never confuse."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bader_stream.base import arrow
from bader_stream.reading.id_matching import match_ids


def matched(ids, keys, values=None):
    values = None if values is None else np.array(values)
    return match_ids(arrow.from_texts(ids), arrow.from_texts(keys), values).tolist()


@pytest.mark.parametrize(
    ("ids", "keys", "rows"),
    [
        ("ENST1.2 ENST2.1 ENST3.1", "ENST3.1 ENST2.1 ENST1.1", [2, 1, 0]),
        ("ENST1.2|ENSG1.1|x|", "ENST1.1 ENST1.2", [1]),
        ("ENST1", "ENST1.1 ENST1.2", [-1]),
        ("ENST1 ENST1_PAR_Y", "ENST1.4_PAR_Y ENST1.4", [1, 0]),
        ("ENST1.4 ENST1.4_PAR_Y", "ENST1", [0, -1]),
        ("rna-XM_01.1 transcript:ENST1", "ENST1.3 XM_01.2", [1, 0]),
        ("transcript:AT1G01010.1 transcript:AT1G01010.2", "AT1G01010.2 AT1G01010.1", [1, 0]),
        ("AT1G01010.1 AT1G01020.1 AT1G01030.2", "AT1G01010.1 AT1G01020.1 AT1G01030.1", [0, 1, -1]),
        ("AT1G01010.1 AT1G01010.2", "AT1G01010", [-1, -1]),
        ("SPAC1002.01 SPAC1002.02", "SPAC1002.02.1 SPAC1002.01.1", [1, 0]),
        ("SPAC1002.01 SPAC1002.02", "SPAC1002.03", [-1, -1]),
        ("F10D7.3 F10D7.7 F10D7.9", "F10D7.9", [-1, -1, 0]),
        ("TR1|c0_g1_i1 TR2|c0_g1_i1", "TR1|c0_g2_i1 TR2|c0_g1_i1", [-1, 1]),
        ("a b", "", [-1, -1]),
    ],
)
def test_ids_of_many_organisms(ids, keys, rows):
    assert matched(ids.split(), keys.split()) == rows


def test_versions_of_one_gene_stand_in_for_each_other():
    assert matched(["ENST1", "ENST2"], ["ENST1.1", "ENST1.2", "ENST2.1", "ENST2.2"], [0, 0, 1, 2]) == [0, -1]


NUMBERS = st.lists(st.integers(0, 60), min_size=4, max_size=30, unique=True)
SPELLINGS = st.sampled_from(["{name}", "{name}.{version}", "{name}.{version}|G|-|", "transcript:{name}"])


@given(NUMBERS, st.sampled_from(["ENST{:011}", "NM_{:06}"]), SPELLINGS, SPELLINGS, st.randoms())
def test_accessions_are_found_however_they_are_spelled(numbers, name, id_spelling, key_spelling, random):
    listed = random.sample(numbers, random.randint(1, len(numbers)))
    ids = [id_spelling.format(name=name.format(number), version=random.randint(1, 3)) for number in numbers]
    keys = [key_spelling.format(name=name.format(number), version=random.randint(1, 3)) for number in listed]
    assert matched(ids, keys) == [listed.index(number) if number in listed else -1 for number in numbers]


@given(NUMBERS, st.sampled_from(["F{}D7.{}", "AT1G0{}010.{}", "SPAC{}.0{}", "SPAC{}.01.{}"]), SPELLINGS, st.randoms())
def test_a_number_that_is_part_of_the_name_is_never_dropped(numbers, name, spelling, random):
    # The first two share a stem, as some do in any real table.
    names = [name.format(99, 1), name.format(99, 2), *(name.format(*divmod(number, 3)) for number in numbers)]
    keys = random.sample(names, random.randint(1, len(names)))
    ids = [spelling.format(name=name, version=1) for name in names]
    right = [keys.index(name) if name in keys else -1 for name in names]
    found = matched(ids, keys, range(len(keys)))
    assert all(row in (right_row, -1) for row, right_row in zip(found, right, strict=True))
    if spelling == "{name}" or len(keys) == len(names):
        assert found == right
