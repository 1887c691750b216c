import warnings

from pwresp.errors import PwrespWarning, warn
from pwresp.runtime.messages import recorded_warnings


def test_a_recorded_warning_is_shown_before_its_block_ends():
    catching = warnings.catch_warnings(record=True, action="always", category=PwrespWarning)
    with catching as shown, recorded_warnings() as outer, recorded_warnings() as inner:
        warn("this is slow")
        assert [str(one.message) for one in shown] == ["this is slow"]
        warn("this is slow")
    assert outer == inner == ["this is slow"]
