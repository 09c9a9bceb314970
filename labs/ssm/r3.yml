interfaces:
  eth1: {address: 10.0.23.3/24} # to r2
  eth2: {address: 10.3.1.1/24, igmp: {last-member-query-interval: 100ms}} # to h1
  eth3: {address: 10.3.2.1/24, igmp: {last-member-query-interval: 100ms}} # to old
  eth4: {address: 10.3.3.1/24} # to any
bgp:
  as: 65003
  neighbors:
    - {address: 10.0.23.2, as: 65002}
groups:
  - {range: 224.0.0.0/4, mode: sparse, rp: 10.255.0.2}
  - {range: 233.0.0.0/8, mode: ssm}
ssm-map:
  - {range: 232.1.1.0/24, sources: 10.1.0.10}
