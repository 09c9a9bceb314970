interfaces:
  eth1: {address: 10.0.2.2/24, bfd: &bfd {interval: 50ms, multiplier: 3}} # to rp
  eth2: {address: 10.2.0.2/24, bfd: *bfd} # the LAN
routes:
  - {prefix: 0.0.0.0/0, via: 10.0.2.1}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.1}
