interfaces:
  eth1: {address: 10.0.24.2/24} # to rp4
  eth2: {address: 10.0.12.2/24} # to r1
  eth3: {address: 10.2.0.1/24} # to h2
bgp:
  as: 65002
  neighbors:
    - {address: 10.0.24.4, as: 65004}
    - {address: 10.0.12.1, as: 65001}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.100}
