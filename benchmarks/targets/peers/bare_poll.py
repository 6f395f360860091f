"""kafka-python, only polling: python bare_poll.py BOOTSTRAP TOPIC RECORDS

It prints the seconds and the CPU seconds that each record takes, from the first poll that has any.
"""

import sys
import time

from kafka import KafkaConsumer, TopicPartition

bootstrap, topic, records = *sys.argv[1:3], int(sys.argv[3])
consumer = KafkaConsumer(
    bootstrap_servers=bootstrap,
    auto_offset_reset="earliest",
    metrics_enabled=False,
    max_poll_records=20_000,
)
consumer.assign([TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)])
first = 0
while not first:
    first = sum(map(len, consumer.poll(200).values()))
read, began, cpu_began = first, time.perf_counter(), time.process_time()
while read < records:
    read += sum(map(len, consumer.poll(200).values()))
spent = time.perf_counter() - began, time.process_time() - cpu_began
print(*(each / (read - first) for each in spent))
