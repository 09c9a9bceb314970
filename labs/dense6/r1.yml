interfaces:
  eth1: {address: 2001:db8:0:12::1/64} # to r2
  eth2: {address: 2001:db8:0:13::1/64} # to r3
  eth3: {address: 2001:db8:0:15::1/64} # to r5
  eth4: {address: 2001:db8:1::1/64} # to source
groups:
  - {range: ff18::/16, mode: dense}
dense: {refresh-interval: 1s, prune-hold-time: 4s}
