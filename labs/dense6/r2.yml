interfaces:
  eth1: {address: 2001:db8:0:12::2/64} # to r1
  eth2: {address: 2001:db8:0:100::2/64, override-interval: 100ms, propagation-delay: 1s} # the LAN
routes:
  - {prefix: 2001:db8:1::/64, via: 2001:db8:0:12::1, metric: 20}
groups:
  - {range: ff18::/16, mode: dense}
dense: {refresh-interval: 1s, prune-hold-time: 4s}
