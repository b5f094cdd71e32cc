"""One known series in random combinations of layouts is read exactly or refused, and never misread."""

import random

import pytest

from epf_pipeline.errors import InputError
from epf_pipeline_tests.sources.layouts import MARKET, Writer
from epf_pipeline_tests.sources.made_up import assert_same, read

FILES = 60


@pytest.mark.parametrize("seed", range(3))
def test_any_layout_is_read_exactly_or_refused(seed):
    refusals = []
    for n in range(FILES):
        saved = Writer(random.Random(seed * FILES + n)).save()
        try:
            assert_same(read(saved.content, MARKET, saved.name, **saved.options)["price"], saved.expected)
        except InputError as error:
            refusals.append(error)
        except AssertionError as error:
            error.add_note(f"misread: {saved.choices}")
            raise
    # Some are meant to be refused: their dates can be read in two ways, or they lack the flag that picks their rows.
    assert len(refusals) < FILES / 4
    assert [error for error in refusals if error.__cause__ or "--" not in str(error)] == []
