# An example. `restock init access.log` writes a fuller one from your own logs.
fleet:
  capacity: 200GB
  nodes:
    iad: {origin_ms: 20}
    fra: {origin_ms: 110, capacity: 500GB}
    lhr: {origin_ms: 100}
  latency_ms:
    iad: {fra: 90, lhr: 80}
    fra: {lhr: 12}
policy: {name: auto, origin_cost: 30, peer_cost: 0}
kafka: {bootstrap: 127.0.0.1:9092, prefix: restock}
http: {listen: 127.0.0.1:9464}
