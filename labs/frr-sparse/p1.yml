interfaces:
  eth1: {address: 10.0.12.1/24} # to f2
  eth2: {address: 10.0.14.1/24} # to f4
  eth3: {address: 10.1.0.1/24} # to h1
bgp:
  as: 65001
  neighbors:
    - {address: 10.0.12.2, as: 65002}
    - {address: 10.0.14.4, as: 65004}
routes:
  - {prefix: 10.255.0.3/32, via: 10.0.14.4} # of two equal routes to p3, the one that avoids f2
groups:
  - {range: 238.2.0.0/16, mode: sparse, rp: 10.255.0.2}
  - {range: 238.3.0.0/16, mode: sparse, rp: 10.255.0.3}
