interfaces:
  eth1: {address: 10.0.12.2/24} # to r1
  eth2: {address: 10.2.1.1/24, urd: true, igmp: {last-member-query-interval: 100ms}} # to v2
  eth3: {address: 10.2.2.1/24, urd: true} # to v1
  eth4: {address: 10.2.3.1/24} # to plain
routes:
  - {prefix: 10.1.0.0/16, via: 10.0.12.1}
