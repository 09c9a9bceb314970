interfaces:
  lo: {address: [10.255.0.3/32, 10.255.0.100/32]} # its own, and the anycast RP
  eth1: {address: 10.0.13.3/24} # to r1
  eth2: {address: 10.0.34.3/24} # to rp4
bgp:
  as: 65003
  router-id: 10.255.0.3
  neighbors:
    - {address: 10.0.13.1, as: 65001}
    - {address: 10.0.34.4, as: 65004}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.100}
msdp:
  peers:
    - {address: 10.255.0.4, source: 10.255.0.3, mesh-group: anycast}
