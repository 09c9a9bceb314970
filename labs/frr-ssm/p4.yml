interfaces:
  eth1: {address: 10.0.34.4/24} # to p3
  eth3: {address: 10.4.0.1/24} # to h4
bgp:
  as: 65004
  neighbors:
    - {address: 10.0.34.3, as: 65003}
