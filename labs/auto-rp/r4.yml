interfaces:
  lo: {address: 10.255.0.4/32}
  eth1: {address: 10.0.34.4/24} # to r3
  eth3: {address: 10.4.0.1/24} # to h4
bgp:
  as: 65004
  neighbors:
    - {address: 10.0.34.3, as: 65003}
auto-rp:
  rp:
    - {address: 10.255.0.4, ranges: 226.0.0.0/8}
