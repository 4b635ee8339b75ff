from emi_daemon._internal.bus import Bus
from emi_daemon._internal.server.send_queue import LineCache
from emi_daemon.messages import Marker


def test_a_message_is_encoded_once_for_all_clients():
    bus, cache, lines = Bus(), LineCache(), []
    for _ in range(3):
        bus.subscribe(lambda message: lines.append(cache.line(message)), ["*"])
    for text in ("a", "b"):
        bus.publish(Marker(topic="daemon.marker", t_us=0, text=text))
    assert len({id(line) for line in lines}) == 2
    assert [line[-4:] for line in lines] == [b'a"}\n'] * 3 + [b'b"}\n'] * 3
