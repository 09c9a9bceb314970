interfaces:
  eth1: {address: 10.0.12.1/24} # to f2
  eth3: {address: 10.1.0.1/24} # to h1
bgp:
  as: 65001
  neighbors:
    - {address: 10.0.12.2, as: 65002}
