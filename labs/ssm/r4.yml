interfaces:
  eth1: {address: 10.0.24.4/24} # to r2
  eth2: {address: 10.4.0.1/24} # to stray
bgp:
  as: 65004
  neighbors:
    - {address: 10.0.24.2, as: 65002}
groups: # not told that 233.0.0.0/8 is source-specific
  - {range: 224.0.0.0/4, mode: sparse, rp: 10.255.0.2}
