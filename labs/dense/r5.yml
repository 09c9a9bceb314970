interfaces:
  eth1: {address: 10.0.15.5/24} # to r1
  eth2: {address: 10.5.0.1/24, igmp: {last-member-query-interval: 100ms}} # to h5
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.15.1}
groups:
  - {range: 225.0.0.0/8, mode: dense}
dense: {refresh-interval: 1s, prune-hold-time: 4s}
