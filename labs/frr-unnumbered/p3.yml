interfaces:
  lo: {address: 10.255.0.3/32}
  lan: {address: 10.3.0.1/24}
  swp1: # with no address
bgp:
  as: 65003
  neighbors:
    - {interface: swp1, as: 65002}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.1}
