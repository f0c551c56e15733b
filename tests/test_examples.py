import pytest

import mapkit as mk
from mapkit.errors import InputError


@pytest.mark.parametrize("name", ["shop", "../expected/primer.json", 3])
def test_an_unknown_example_gets_the_list_of_them(name):
    with pytest.raises(InputError, match="Choose from: .*shop.yaml"):
        mk.example(name)
