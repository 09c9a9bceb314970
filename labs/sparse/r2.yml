interfaces:
  lo: {address: 10.255.0.2/32} # the RP
  eth1: {address: 10.0.12.2/24} # to r1
  eth2: {address: 10.0.23.2/24} # to r3
  eth3: {address: 10.0.24.2/24} # to r4
  eth4: {address: 10.2.0.1/24, igmp: {last-member-query-interval: 100ms}} # to h2
bgp:
  as: 65002
  neighbors:
    - {address: 10.0.12.1, as: 65001}
    - {address: 10.0.23.3, as: 65003}
    - {address: 10.0.24.4, as: 65004}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}
