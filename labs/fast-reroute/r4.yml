interfaces:
  eth1: {address: 10.4.0.1/24, igmp: {last-member-query-interval: 100ms}} # to h2
  eth2: {address: 10.0.24.4/24} # to r2
  eth3: {address: 10.0.34.4/24} # to r3
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.24.2}
  - {prefix: 10.1.0.0/24, via: 10.0.34.3}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.1.0.1}
fast-reroute:
  - {group: 232.1.1.0/24, source: 10.1.0.0/24}
  - {group: 238.1.1.1}
