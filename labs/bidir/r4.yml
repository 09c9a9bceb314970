interfaces:
  eth1: {address: 10.0.24.4/24} # to r2
  eth2: {address: 10.0.45.4/24} # to r5
  eth3: {address: 10.4.0.1/24, igmp: {last-member-query-interval: 100ms}} # to h3
  eth4: {address: 10.4.1.1/24, igmp: {last-member-query-interval: 100ms}} # to idle
bgp:
  as: 65004
  neighbors:
    - {address: 10.0.24.2, as: 65002}
    - {address: 10.0.45.5, as: 65005}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
