# Every key, each with a value that is not its default.
interfaces:
  lo: {address: 10.0.0.3/32}
  eth1:
    address: [10.0.13.3/24, 10.0.14.0/31]
    dr-priority: 200
    hello-interval: 1.5s
    join-prune-interval: 2m
    propagation-delay: 50ms
    override-interval: 1s
    bsr-border: true
    igmp:
      version: 2
      robustness: 3
      query-interval: 20s
      query-response-interval: 4s
      last-member-query-interval: 300ms
    join:
      - 239.10.0.1
      - {group: 239.10.0.2, source: 192.168.7.20}
  "tap*":
routes:
  - {prefix: 0.0.0.0/0, via: 10.0.13.1}
  - prefix: 10.0.0.1/32
    via: 10.0.14.1
    metric: 5
    multicast: true
bgp:
  as: 4200000003
  router-id: 10.0.0.3
  networks: 10.0.0.3/32
  socket: /run/speaker.sock
  neighbors:
    - {address: 10.0.13.1, as: 64601, hold-time: 9s}
    - {address: 10.0.14.1, as: 64602}
groups:
  - {range: 224.0.0.0/4, mode: bidir, rp: 10.0.0.1}
  - {range: 224.0.0.0/4, mode: bidir, rp: 10.0.0.2}
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.0.0.2}
  - {range: 239.232.0.0/16, mode: ssm}
sparse: {spt-switch: never, keepalive: 30s, register-suppression: 2.5s}
ssm-map:
  - {range: 232.1.0.0/16, sources: 192.168.7.20}
  - {range: 239.232.0.1/32, sources: [192.168.7.21, 192.168.7.22]}
bsr:
  candidate: {address: 10.0.0.3, priority: 0, hash-mask-length: 32, interval: 1s}
  rp:
    - {address: 10.0.0.3, ranges: 237.0.0.0/8, priority: 255, interval: 2m}
    - {address: 10.0.13.9, ranges: [236.0.0.0/8, 235.0.0.0/8], mode: bidir, priority: 0, interval: 1.5s}
dataplane: userspace
metrics:
  listen: 10.0.0.3:9273
