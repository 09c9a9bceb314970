interfaces:
  eth1: {address: 2001:db8:0:100::4/64, override-interval: 100ms, propagation-delay: 1s} # the LAN
  eth2: {address: 2001:db8:4::1/64} # to h4
routes:
  - {prefix: 2001:db8:1::/64, via: 2001:db8:0:100::2, metric: 30} # through r2, which loses the Assert
groups:
  - {range: ff18::/16, mode: dense}
dense: {refresh-interval: 1s, prune-hold-time: 4s}
