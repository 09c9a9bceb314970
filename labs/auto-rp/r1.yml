interfaces:
  lo: {address: 10.255.0.1/32} # the lab adds and removes 10.255.1.1
  eth1: {address: 10.0.12.1/24} # to r2
  eth2: {address: 10.0.13.1/24} # to r3
bgp:
  as: 65001
  neighbors:
    - {address: 10.0.12.2, as: 65002}
    - {address: 10.0.13.3, as: 65003}
auto-rp:
  agent: {address: 10.255.0.1}
  rp:
    - {address: 10.255.0.1, mode: bidir, ranges: [224.0.0.0/8, 227.0.0.0/8], deny: 225.0.0.0/8}
    - {address: 10.255.1.1, ranges: 226.0.0.0/8}
