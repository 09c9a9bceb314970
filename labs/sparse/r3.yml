interfaces:
  eth1: {address: 10.0.23.3/24} # to r2
  eth2: {address: 10.0.13.3/24} # to r1
  eth3: {address: 10.3.0.1/24, igmp: {last-member-query-interval: 100ms}} # to h3
bgp:
  as: 65003
  neighbors:
    - {address: 10.0.23.2, as: 65002}
    - {address: 10.0.13.1, as: 65001}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}
