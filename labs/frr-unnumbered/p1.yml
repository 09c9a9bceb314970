interfaces:
  lo: {address: 10.255.0.1/32}
  lan: {address: 10.1.0.1/24}
  swp1: {address: 10.255.0.1/32}
bgp:
  as: 65001
  neighbors:
    - {interface: swp1, as: 65002}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.1}
