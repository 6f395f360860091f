import threading

import pytest

from restock.replay.ahead import ahead


def test_items_come_in_order_and_an_error_comes_in_its_turn():
    def failing():
        yield from range(10)
        raise OSError("the disk is gone")

    taken = []
    with pytest.raises(OSError, match="the disk is gone"):
        for item in ahead(failing()):
            taken.append(item)
    assert taken == list(range(10))


def test_a_reader_that_stops_leaves_no_thread_and_little_was_made_in_vain():
    before, source = set(threading.enumerate()), iter(range(100))
    items = ahead(source)
    assert next(items) == 0
    items.close()
    assert next(source) == 3
    assert set(threading.enumerate()) <= before
