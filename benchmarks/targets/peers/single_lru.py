"""libcachesim's LRU on a CSV of time, node, key and size: python single_lru.py FILE BYTES

It prints the miss ratio. The whole loop runs in C.
"""

import sys

import libcachesim

layout = libcachesim.ReaderInitParam(
    has_header=True, has_header_set=True, obj_id_is_num=False, obj_id_is_num_set=True
)
layout.time_field, layout.obj_id_field, layout.obj_size_field = 1, 3, 4
trace = libcachesim.TraceReader(sys.argv[1], libcachesim.TraceType.CSV_TRACE, layout)
print(libcachesim.LRU(int(sys.argv[2])).process_trace(trace)[0])
