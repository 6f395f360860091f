# The fleet on which the README replays a week of the CRAN mirror's downloads:
#
#     python -m benchmarks.cran_trace
#     restock replay cran-week1.csv.gz -c benchmarks/fleets/world.yaml
#
# The whole fleet is a model. It does not describe the mirror's real CDN, and no latency in it was
# measured. Each node is named after an airport, and benchmarks/cran_trace.py says which countries
# it serves.
fleet:
  capacity: 200MB

  # The origin is 100 ms from Washington, and every other node reaches it by way of Washington.
  nodes:
    arn: {origin_ms: 201}  # Stockholm
    bom: {origin_ms: 295}  # Mumbai
    cdg: {origin_ms: 195}  # Paris
    fra: {origin_ms: 200}  # Frankfurt
    gru: {origin_ms: 217}  # Sao Paulo
    hkg: {origin_ms: 298}  # Hong Kong
    iad: {origin_ms: 100}  # Washington
    lhr: {origin_ms: 191}  # London
    mad: {origin_ms: 194}  # Madrid
    mxp: {origin_ms: 204}  # Milan
    nrt: {origin_ms: 264}  # Tokyo
    sin: {origin_ms: 335}  # Singapore
    syd: {origin_ms: 337}  # Sydney

  # A round trip takes 2 ms, plus 1.5 ms for every 100 km between the two airports.
  # Each node lists the nodes above it, and the same latency holds in both directions.
  latency_ms:
    bom: {arn: 96}
    cdg: {arn: 25, bom: 107}
    fra: {arn: 20, bom: 101, cdg: 9}
    gru: {arn: 166, bom: 208, cdg: 143, fra: 149}
    hkg: {arn: 125, bom: 66, cdg: 146, fra: 139, gru: 272}
    iad: {arn: 101, bom: 195, cdg: 95, fra: 100, gru: 117, hkg: 198}
    lhr: {arn: 24, bom: 110, cdg: 7, fra: 12, gru: 144, hkg: 146, iad: 91}
    mad: {arn: 41, bom: 115, cdg: 18, fra: 23, gru: 128, hkg: 160, iad: 94, lhr: 21}
    mxp: {arn: 27, bom: 100, cdg: 11, fra: 9, gru: 144, hkg: 142, iad: 104, lhr: 16,
          mad: 19}
    nrt: {arn: 125, bom: 104, cdg: 148, fra: 142, gru: 279, hkg: 47, iad: 164, lhr: 146,
          mad: 164, mxp: 148}
    sin: {arn: 147, bom: 61, cdg: 163, fra: 156, gru: 242, hkg: 40, iad: 235, lhr: 165,
          mad: 173, mxp: 157, nrt: 82}
    syd: {arn: 236, bom: 154, cdg: 256, fra: 249, gru: 203, hkg: 113, iad: 237, lhr: 257,
          mad: 267, mxp: 251, nrt: 119, sin: 96}
