interfaces:
  eth1: {address: 10.0.35.5/24} # to r3
  eth2: {address: 10.0.45.5/24} # to r4
  eth3: {address: 10.5.0.1/24, igmp: {last-member-query-interval: 100ms}} # to source
bgp:
  as: 65005
  neighbors:
    - {address: 10.0.35.3, as: 65003}
    - {address: 10.0.45.4, as: 65004}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
