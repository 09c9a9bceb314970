interfaces:
  lo: {address: 2001:db8:ff::1/128}
  eth1: {address: 2001:db8:0:12::1/64} # to r2
  eth2: {address: 2001:db8:1::1/64} # to h1
routes:
  - {prefix: 2001:db8::/32, via: 2001:db8:0:12::2}
bsr:
  candidate:
    - {address: 2001:db8:ff::1, priority: 50, interval: 1s}
    - {address: 2001:db8:ff::1, scope: 5, interval: 1s}
  rp:
    - {address: 2001:db8:ff::1, ranges: ff15::/16, mode: bidir, interval: 1s}
