import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sources.events import Beat, ParameterChange, Samples, StreamInfo, Tick
from sources.streams import SampleQueue, skip_until, stop_at, tick_in_pauses

RAMP = np.arange(1000, dtype=np.float32)


def chunks(cuts, rate_hz, origin_s=0.0):
    edges = [0, *sorted(cuts), len(RAMP)]
    return [
        Samples.of(origin_s + start / rate_hz, rate_hz, RAMP[start:stop])
        for start, stop in zip(edges, edges[1:], strict=False)  # noqa: RUF007
    ]


@given(st.sets(st.integers(1, 999), max_size=30), st.sampled_from([128.0, 360.0, 512.5]))
def test_blocks_are_the_same_however_the_samples_were_chunked(cuts, rate_hz):
    def blocks(given_chunks):
        queue = SampleQueue()
        for chunk in given_chunks:
            queue.push(chunk)
        return [block for tick in range(1, 40) for block in queue.pop_until(tick / 2)]

    whole = blocks(chunks([], rate_hz, 3.1))
    assert blocks(chunks(cuts, rate_hz, 3.1)) == whole
    assert np.array_equal(np.concatenate([block.values for block in whole]), RAMP)


def test_a_hole_in_the_samples_is_not_closed_up():
    queue = SampleQueue()
    queue.push(Samples.of(0, 10, [1, 2]))
    queue.push(Samples.of(5, 10, [3, 4]))
    assert queue.pop_until(5.05) == [Samples.of(0, 10, [1, 2]), Samples.of(5, 10, [3])]


def test_a_beat_only_stream_ticks_in_pauses_and_only_there():
    events = [StreamInfo(0), Beat(0.8), Beat(1.6, 0.8), Beat(4.2, 2.6)]
    ticks = [e.t for e in tick_in_pauses(events, end_s=6.1) if isinstance(e, Tick)]
    assert ticks == [3.0, 3.5, 4.0, 5.5, 6.0]


def test_starting_late_keeps_the_parameters_and_the_samples_from_then_on():
    events = [
        StreamInfo(0, parameters={"g": 1.0}),
        Samples.of(0, 1, [0, 1, 2, 3]),
        ParameterChange(1, "g", 2.0),
        Beat(1.5),
        Beat(2.5, 1.0),
    ]
    assert list(skip_until(events, 2)) == [
        StreamInfo(2, parameters={"g": 2.0}),
        Samples.of(2, 1, [2, 3]),
        Beat(2.5, 1.0),
    ]


def test_stopping_early_cuts_the_samples_and_drops_what_is_not_yet_known():
    events = [StreamInfo(0), Samples.of(0, 1, [0, 1, 2, 3]), Beat(1), Beat(1.9, detected_at=2.1)]
    assert list(stop_at(events, 2)) == [StreamInfo(0, end_s=2), Samples.of(0, 1, [0, 1]), Beat(1)]


def test_further_leads_are_cut_at_the_same_sample():
    queue = SampleQueue()
    for start in (0, 4):
        first = np.arange(start, start + 4)
        queue.push(Samples.of(start / 10, 10, first, -first))
    (block,) = queue.pop_until(0.6)
    assert block.values.tolist() == [0, 1, 2, 3, 4, 5]
    assert block.lead(1).tolist() == [0, -1, -2, -3, -4, -5]
    assert not len(block.lead(2))
