from emi_daemon._internal.bus import Bus
from emi_daemon.messages import Marker, Session, Values


def marker(topic="daemon.marker"):
    return Marker(topic=topic, t_us=0, text="x")


def test_seq_counts_for_each_topic_whether_or_not_anyone_listens():
    bus, seen = Bus(), []
    bus.publish(marker("a.x"))
    bus.subscribe(seen.append, ["a.*", "*.x"])
    for topic in ("a.x", "b.x", "b.y", "a.x"):
        bus.publish(marker(topic))
    assert [(m.topic, m.seq) for m in seen] == [("a.x", 2), ("b.x", 1), ("a.x", 3)]


def test_a_failing_subscriber_is_told_and_the_others_miss_nothing():
    bus, seen, errors = Bus(), [], []
    bus.subscribe(lambda _: 1 / 0, ["*"], errors.append)
    bus.subscribe(seen.append, ["*"])
    bus.publish(marker())
    bus.publish(marker())
    assert (len(seen), [type(e) for e in errors]) == (2, [ZeroDivisionError])


def test_what_a_subscriber_publishes_comes_after_its_cause_for_everyone():
    bus, seen = Bus(), []
    bus.subscribe(lambda _: bus.publish(marker("a.effect")), ["a.cause"])
    bus.subscribe(seen.append, ["*"])
    bus.publish(marker("a.cause"))
    assert [m.topic for m in seen] == ["a.cause", "a.effect"]


def test_only_the_last_state_is_retained():
    bus = Bus()
    bus.publish(marker())
    for csi in (1, 2):
        bus.publish(Values(topic="a.values", t_us=0, values={"csi": csi}))
    assert [(m.values, m.seq, m.retained) for m in bus.retained(["*"])] == [({"csi": 2}, 2, True)]


def test_wanted_follows_the_subscriptions():
    bus = Bus()
    assert not bus.wanted("a.leads")
    subscription = bus.subscribe(print, ["*.leads"])
    assert bus.wanted("a.leads")
    bus.unsubscribe(subscription)
    assert not bus.wanted("a.leads")


def test_values_do_not_outlive_their_subject():
    bus = Bus()
    bus.publish(Values(topic="a.values", t_us=0, values={"csi": 1}))
    bus.publish(Session(topic="daemon.session", t_us=0, subject="B"))
    assert [m.topic for m in bus.retained(["*"])] == ["daemon.session"]
