interfaces:
  eth1: {address: 10.0.13.1/24} # to rp3
  eth2: {address: 10.0.12.1/24} # to r2
  eth3: {address: 10.1.0.1/24} # to h1
bgp:
  as: 65001
  neighbors:
    - {address: 10.0.13.3, as: 65003}
    - {address: 10.0.12.2, as: 65002}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.100}
