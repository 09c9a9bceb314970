interfaces:
  eth1: {address: 2001:db8:0:15::5/64} # to r1
  eth2: {address: 2001:db8:5::1/64, mld: {last-member-query-interval: 100ms}} # to h5
routes:
  - {prefix: 2001:db8:1::/64, via: 2001:db8:0:15::1}
groups:
  - {range: ff18::/16, mode: dense}
dense: {refresh-interval: 1s, prune-hold-time: 4s}
