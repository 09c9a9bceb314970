interfaces:
  eth1: {address: 10.0.12.2/24} # to r1
  eth2: {address: 10.255.0.5/29} # the standby RP link, to r3
  eth3: {address: 10.2.0.1/24, igmp: {last-member-query-interval: 100ms}} # to h2
bgp:
  as: 65002
  neighbors:
    - {address: 10.0.12.1, as: 65001}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.2}
