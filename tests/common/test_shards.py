import contextlib

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from common.errors import UserError
from common.shards import patient_id


@pytest.mark.parametrize(
    ("text", "spelt"), [(" Ada ", "ada"), ("İbrahim", "ibrahim"), ("Rene\u0301", "ren\u00e9")]
)
def test_an_id_is_the_same_however_it_is_typed(text, spelt):
    assert patient_id(text) == spelt


@given(st.text(st.characters(categories=["L", "M", "N"]), max_size=3))
@example("İ")
def test_an_id_stands_for_itself(text):
    spelt = None
    with contextlib.suppress(UserError):
        spelt = patient_id(text)
    assert spelt is None or patient_id(spelt) == spelt
