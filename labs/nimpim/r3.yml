interfaces:
  lo: {address: 10.255.0.3/32} # the RP
  eth1: {address: 10.0.13.3/24, nimpim: {cost: 10}} # to r1
  eth2: {address: 10.0.34.3/24, nimpim: {cost: 20}} # to r4
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.13.1, metric: 10}
groups:
  - {range: 236.0.0.0/8, mode: nimpim, rp: 10.255.0.3}
