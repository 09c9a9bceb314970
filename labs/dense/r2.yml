interfaces:
  eth1: {address: 10.0.12.2/24} # to r1
  eth2: {address: 10.0.0.2/24, override-interval: 100ms, propagation-delay: 1s} # the LAN
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.12.1, metric: 20}
groups:
  - {range: 225.0.0.0/8, mode: dense}
dense: {refresh-interval: 1s, prune-hold-time: 4s}
