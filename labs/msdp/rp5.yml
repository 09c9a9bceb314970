interfaces:
  lo: {address: 10.255.0.5/32} # the RP of its own domain
  eth1: {address: 10.0.45.5/24} # to rp4
  eth2: {address: 10.5.0.1/24} # to h5
bgp:
  as: 65005
  neighbors:
    - {address: 10.0.45.4, as: 65004}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.5}
msdp:
  peers:
    - {address: 10.0.45.4, source: 10.0.45.5}
