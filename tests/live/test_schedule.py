from nettimer.live.schedule import UpdateSchedule

MS = 10**6


def updated_at_ms(packets_by):
    """Each estimate takes 20 ms, and only the first has news."""
    pace, times_ms = UpdateSchedule(), []
    for now_ms in range(10, 8000, 10):
        if pace.is_due(now_ms * MS, packets_by(now_ms)):
            pace.note(now_ms * MS, (now_ms + 20) * MS, packets_by(now_ms), not times_ms)
            times_ms.append(now_ms)
    return times_ms


def test_a_settled_link_is_estimated_a_fifth_as_often():
    times_ms = updated_at_ms(lambda ms: 100 * (ms - ms % 50))
    assert (times_ms[2] - times_ms[1], times_ms[-1] - times_ms[-2]) == (100, 500)


def test_a_change_of_rate_ends_the_rest():
    last_ms = updated_at_ms(lambda ms: 100 * ms)[-4]
    times_ms = updated_at_ms(lambda ms: 100 * ms - 70 * max(0, ms - last_ms - 50))
    assert times_ms[times_ms.index(last_ms) + 1] <= last_ms + 180
