interfaces:
  eth1: {address: 10.0.34.4/24} # to r3
bgp:
  as: 65004
  neighbors:
    - {address: 10.0.34.3, as: 65003}
