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
dataplane: userspace
