interfaces:
  eth1: {address: 10.0.12.2/24} # to r1
  eth2: {address: 10.0.23.2/24} # to r3
  eth3: {address: 10.2.0.1/24} # to h2
bgp:
  as: 65002
  neighbors:
    - {address: 10.0.12.1, as: 65001}
    - {address: 10.0.23.3, as: 65003}
auto-rp: {listen: true}
