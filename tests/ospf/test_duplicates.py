"""The short cut for duplicates and acknowledgements never disagrees with RFC 2328 13.1."""

from itertools import product

import pytest

from routerd.ospf.lsa import DO_NOT_AGE, KEY_READERS, MAX_AGE, LsaHeader, build_lsa, compare
from routerd.ospf.lsa_body import RouterBody

AGES = (0, 1, 767, 768, 899, 900, 901, 1700, MAX_AGE - 1, MAX_AGE, DO_NOT_AGE, DO_NOT_AGE | 1000)


@pytest.mark.parametrize(("version", "key"), [(2, (1, 7, 7)), (3, (0x2001, 0, 7))])
def test_what_is_plainly_the_same_is_the_same(version, key):
    taken = 0
    for held_age, age, now, sequence, flags in product(
        AGES, AGES, (0, 0.5, 899.9, 902, 4000), (1, 2), (0, 1)
    ):
        held = build_lsa(version, key, 1, RouterBody(0, ()), 0, 0x22, held_age)
        data = build_lsa(version, key, sequence, RouterBody(flags, ()), now, 0x22, age).data
        assert KEY_READERS[version](data) == key
        if held.is_plainly_same_as(data, now):
            taken += 1
            assert compare(LsaHeader(version, data, now), held, now) == 0
    assert taken
