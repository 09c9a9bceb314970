interfaces:
  lo: {address: 10.255.0.4/32}
  eth1: {address: 10.0.24.4/24, nimpim: {cost: 50}} # to r2
  eth2: {address: 10.0.34.4/24, nimpim: {cost: 10}} # to r3
  eth3: {address: 10.4.0.1/24, igmp: {last-member-query-interval: 100ms}} # to h4
routes: # each metric is the sum of the costs toward the source
  - {prefix: 10.1.0.0/24, via: 10.0.34.3, metric: 20}
  - {prefix: 10.1.0.0/24, via: 10.0.24.2, metric: 100}
groups:
  - {range: 236.0.0.0/8, mode: nimpim, rp: 10.255.0.3}
nimpim:
  policies:
    - {range: 236.2.0.0/16, exclude: 10.255.0.2}
