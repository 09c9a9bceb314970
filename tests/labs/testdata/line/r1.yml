interfaces:
  eth1: {address: 10.1.0.1/24}
  eth2: {address: 10.0.12.1/24}
routes:
  - {prefix: 10.0.0.0/8, via: 10.0.12.2}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.2}
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}
  - {range: 237.0.0.0/8, mode: bidir-ump, rp: 10.255.0.2}
