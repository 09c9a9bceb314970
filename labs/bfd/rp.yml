interfaces:
  lo: {address: 10.255.0.1/32} # the RP
  eth1: {address: 10.0.1.1/24, bfd: &bfd {interval: 50ms, multiplier: 3}} # to r1
  eth2: {address: 10.0.2.1/24, bfd: *bfd} # to r2
  eth3: {address: 10.1.0.1/24} # to h1
routes:
  - {prefix: 10.2.0.0/24, via: 10.0.1.2}
  - {prefix: 10.2.0.0/24, via: 10.0.2.2}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.1}
