interfaces:
  lo: {address: 10.255.0.2/32}
  eth1: {address: 10.0.12.2/24, nimpim: {cost: 50}} # to r1
  eth2: {address: 10.0.24.2/24, nimpim: {cost: 10}} # to r4
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.12.1, metric: 50}
groups:
  - {range: 236.0.0.0/8, mode: nimpim, rp: 10.255.0.3}
