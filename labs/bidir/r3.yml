interfaces:
  eth1: {address: 10.0.13.3/24} # to r1
  eth2: {address: 10.0.35.3/24} # to r5
bgp:
  as: 65003
  neighbors:
    - {address: 10.0.13.1, as: 65001}
    - {address: 10.0.35.5, as: 65005}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
