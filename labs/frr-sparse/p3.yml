interfaces:
  lo: {address: 10.255.0.3/32} # the RP of 238.3.0.0/16
  eth1: {address: 10.0.23.3/24} # to f2
  eth2: {address: 10.0.34.3/24} # to f4
bgp:
  as: 65003
  neighbors:
    - {address: 10.0.23.2, as: 65002}
    - {address: 10.0.34.4, as: 65004}
groups:
  - {range: 238.2.0.0/16, mode: sparse, rp: 10.255.0.2}
  - {range: 238.3.0.0/16, mode: sparse, rp: 10.255.0.3}
