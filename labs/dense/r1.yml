interfaces:
  eth1: {address: 10.0.12.1/24} # to r2
  eth2: {address: 10.0.13.1/24} # to r3
  eth3: {address: 10.0.15.1/24} # to r5
  eth4: {address: 10.1.0.1/24} # to source
groups:
  - {range: 225.0.0.0/8, mode: dense}
dense: {refresh-interval: 1s, prune-hold-time: 4s}
