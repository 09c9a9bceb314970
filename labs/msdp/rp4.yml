interfaces:
  lo: {address: [10.255.0.4/32, 10.255.0.100/32]} # its own, and the anycast RP
  eth1: {address: 10.0.24.4/24} # to r2
  eth2: {address: 10.0.34.4/24} # to rp3
  eth3: {address: 10.0.45.4/24} # to rp5
bgp:
  as: 65004
  router-id: 10.255.0.4
  neighbors:
    - {address: 10.0.24.2, as: 65002}
    - {address: 10.0.34.3, as: 65003}
    - {address: 10.0.45.5, as: 65005}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.100}
msdp:
  peers:
    - {address: 10.255.0.3, source: 10.255.0.4, mesh-group: anycast}
    - {address: 10.0.45.5, source: 10.0.45.4}
