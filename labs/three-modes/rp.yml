interfaces:
  lo: {address: [10.255.0.1/32, 10.255.0.2/32]}
  eth1: {address: 10.0.12.2/24} # to r1
  eth2: {address: 10.0.23.2/24} # to r3
  eth3: {address: 10.2.0.1/24} # to h2
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.12.1}
  - {prefix: 10.3.0.0/24, via: 10.0.23.3}
bsr:
  candidate: {address: 10.255.0.1, interval: 1s}
  rp:
    - {address: 10.255.0.1, ranges: [224.0.0.0/8, 227.0.0.0/8], mode: bidir, interval: 1s}
    - {address: 10.255.0.2, ranges: 226.0.0.0/8, mode: sparse, interval: 1s}
groups:
  - {range: 225.0.0.0/8, mode: dense} # a Bootstrap message cannot say this
