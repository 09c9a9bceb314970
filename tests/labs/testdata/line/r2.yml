interfaces:
  lo: {address: 10.255.0.2/32}
  eth1: {address: 10.0.12.2/24}
  eth2: {}
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.12.1}
sparse: {spt-switch: never}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.2}
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}
  - {range: 237.0.0.0/8, mode: bidir-ump, rp: 10.255.0.2}
