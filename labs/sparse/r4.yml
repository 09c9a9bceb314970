interfaces:
  eth1: {address: 10.0.24.4/24} # to r2
  eth2: {address: 10.4.0.1/24, igmp: {last-member-query-interval: 100ms}} # to h4
bgp:
  as: 65004
  neighbors:
    - {address: 10.0.24.2, as: 65002}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}
sparse: {spt-switch: never}
