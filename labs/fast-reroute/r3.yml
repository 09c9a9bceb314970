interfaces:
  eth1: {address: 10.0.13.3/24} # to r1
  eth4: {address: 10.0.34.3/24} # to r4
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.13.1}
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.1.0.1}
