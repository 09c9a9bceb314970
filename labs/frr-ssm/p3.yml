interfaces:
  eth1: {address: 10.0.23.3/24} # to f2
  eth2: {address: 10.0.34.3/24} # to p4
bgp:
  as: 65003
  neighbors:
    - {address: 10.0.23.2, as: 65002}
    - {address: 10.0.34.4, as: 65004}
