"""Quix Streams, counting by key and minute: python quix_counts.py BOOTSTRAP TOPIC EVENTS

The topic suits it best: each record is one event under its object's key, so that nothing has to be
repartitioned. It prints the seconds and the CPU seconds that each event takes, from the first.
"""

import sys
import time

from quixstreams import Application

bootstrap, name, events = *sys.argv[1:3], int(sys.argv[3])
app = Application(
    bootstrap,
    consumer_group=f"{name}.quix",
    auto_offset_reset="earliest",
    use_changelog_topics=False,
    loglevel="WARNING",
)
topic = app.topic(name, timestamp_extractor=lambda event, *_: int(event["time"] * 1000))
seen, began = 0, None


def note(_):
    global seen, began
    seen += 1
    began = began or (time.perf_counter(), time.process_time())
    if seen == events:
        spent = time.perf_counter() - began[0], time.process_time() - began[1]
        print(*(each / events for each in spent))
        app.stop()


app.dataframe(topic).update(note).tumbling_window(60_000, grace_ms=30_000).count().final()
app.run()
