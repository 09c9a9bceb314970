interfaces:
  eth1: {address: 10.0.12.1/24} # to r2
  eth2: {address: 10.1.0.1/24} # to wanted
  eth3: {address: 10.1.1.1/24} # to other
bgp:
  as: 65001
  neighbors:
    - {address: 10.0.12.2, as: 65002}
groups:
  - {range: 224.0.0.0/4, mode: sparse, rp: 10.255.0.2}
  - {range: 233.0.0.0/8, mode: ssm}
