interfaces:
  eth1: {address: 10.0.13.3/24} # to r1
  eth2: {address: 10.255.0.6/29} # the standby RP link, to r2
  eth3: {address: 10.3.0.1/24, igmp: {last-member-query-interval: 100ms}} # to h3
bgp:
  as: 65003
  networks: [10.3.0.0/24] # not the /29, so that r1 has one route to it
  neighbors:
    - {address: 10.0.13.1, as: 65001}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.2}
