interfaces:
  eth1: {address: 10.0.0.1/24}
  eth2: {address: 10.1.0.1/24}
groups:
  - {range: 239.0.0.0/8, mode: sparse, rp: 10.1.0.1}
routes:
  - {prefix: 10.2.0.0/24, via: 10.0.0.2}
