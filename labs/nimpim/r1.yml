interfaces:
  lo: {address: 10.255.0.1/32}
  eth1: {address: 10.0.12.1/24, nimpim: {cost: 10}} # to r2
  eth2: {address: 10.0.13.1/24, nimpim: {cost: 25}} # to r3
  eth3: {address: 10.1.0.1/24} # to source
routes:
  - {prefix: 10.255.0.3/32, via: 10.0.13.3} # for Registers
groups:
  - {range: 236.0.0.0/8, mode: nimpim, rp: 10.255.0.3}
