interfaces:
  eth1: {address: 10.0.12.2/24} # to r1
  eth4: {address: 10.0.24.2/24} # to r4
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.12.1}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.1.0.1}
