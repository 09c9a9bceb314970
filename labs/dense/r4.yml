interfaces:
  eth1: {address: 10.0.0.4/24, override-interval: 100ms, propagation-delay: 1s} # the LAN
  eth2: {address: 10.4.0.1/24} # to h4
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.0.2, metric: 30} # through r2, which loses the Assert
groups:
  - {range: 225.0.0.0/8, mode: dense}
dense: {refresh-interval: 1s, prune-hold-time: 4s}
