interfaces:
  eth1: {address: 10.0.13.3/24} # to r1
  eth2: {address: 10.0.23.3/24} # to r2
  eth3: {address: 10.0.34.3/24} # to r4
bgp:
  as: 65003
  neighbors:
    - {address: 10.0.13.1, as: 65001}
    - {address: 10.0.23.2, as: 65002}
    - {address: 10.0.34.4, as: 65004}
auto-rp: {listen: true}
