interfaces:
  eth1: {address: 10.0.13.3/24} # to r1
  eth2: {address: 10.0.0.3/24, override-interval: 100ms, propagation-delay: 1s} # the LAN
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.13.1, metric: 10}
groups:
  - {range: 225.0.0.0/8, mode: dense}
dense: {refresh-interval: 1s, prune-hold-time: 4s}
